//! `rebalance --accounts`.

use crate::common::{Scratch, assert_near};
use crate::taxes::{TAXED, three_stocks};

const BOOKS: &str = "account,asset,shares,cost_per_share,acquired
007,A,100,10,2015-03-02
=1+1,B,500,25,2016-05-02
007,C,40,120,2020-01-02
7,A,300,70,2019-03-04
=1+1,CASH,5000,,
bad,A,10,,2019-03-04
";

fn four_accounts() -> (Scratch, String) {
    let scratch = three_stocks();
    scratch.write("books.csv", BOOKS);
    scratch.write("settings.csv", "account,tax_weight,deposit,exclude\n7,0.01,,B; Z\n007,,1000,\n");
    scratch.write("recent.csv", "account,asset,date,side,shares,loss\n=1+1,A,2020-05-20,sell,10,50\n");
    (scratch, format!("{TAXED} --accounts books.csv --account-settings settings.csv --recent recent.csv"))
}

#[test]
fn each_account_gets_the_trades_that_it_would_get_alone_and_a_bad_one_fails_alone() {
    let (scratch, command) = four_accounts();
    scratch.run(&format!("{command} --out all")).has(1, &["account bad (failed)", "line 7", "names Z"]);
    let accounts = scratch.table("all/accounts.parquet");
    assert_eq!(accounts.text("account"), ["007", "7", "=1+1", "bad"]);
    assert_eq!(accounts.text("status"), ["feasible", "feasible", "feasible", "failed"]);
    assert!(scratch.read("all/trades.csv").contains("\n'=1+1,"));

    let all = scratch.table("all/trades.parquet");

    let plain = std::fs::read_to_string(format!("{}/scripts/mandates/plain.toml", crate::common::ROOT)).unwrap();
    scratch.write("seven.toml", plain + "[limits.exclude]\ndo_not_hold = ['B']");
    for (account, flags) in [("007", "--set deposit=1000"), ("7", "--set tax_weight=0.01"), ("=1+1", "")] {
        let command = if account == "7" { TAXED.replace("plain", "seven.toml") } else { TAXED.into() };
        scratch.ok(&format!(
            "{command} --holdings books.csv --recent recent.csv --keep account={account} {flags} --out one"
        ));
        let alone = scratch.table("one/trades.parquet");
        let own =
            all.rows(all.text("account").iter().enumerate().filter(|(_, own)| *own == account).map(|(row, _)| row));
        assert!(!alone.text("asset").is_empty());
        assert_eq!(own.text("asset"), alone.text("asset"));
        ["shares_after", "tax_value"]
            .into_iter()
            .for_each(|column| assert_eq!(own.numbers(column), alone.numbers(column)));
    }

    let net = scratch.table("all/net.parquet");
    for (asset, shares) in net.text("asset").into_iter().zip(net.numbers("net_shares")) {
        let own = all.rows(all.text("asset").iter().enumerate().filter(|(_, own)| **own == asset).map(|(row, _)| row));
        assert_near(
            own.numbers("shares_after").iter().sum::<f64>() - own.numbers("shares_before").iter().sum::<f64>(),
            shares,
            1e-9,
        );
    }
    scratch
        .ok(&format!("{TAXED} --accounts all/lots.parquet --recent all/recent.parquet --out next"))
        .has(0, &["3 accounts: 3 feasible"]);
}

#[test]
fn shards_share_a_folder_and_only_what_changed_or_was_cut_short_is_done_again() {
    let (scratch, command) = four_accounts();
    scratch.run(&format!("{command} --out whole --threads 1"));
    scratch.ok(&format!("{command} --out parts --shard 1/2")).has(0, &["2 are left to other shards"]);
    scratch.run(&format!("{command} --out parts --shard 2/2")).has(1, &["3 feasible"]);
    assert_eq!(scratch.read("parts/trades.csv"), scratch.read("whole/trades.csv"));

    scratch.write("books.csv", BOOKS.replace("bad,A,10,,", "bad,A,100,45,"));
    scratch.ok(&format!("{command} --out whole")).has(0, &["4 feasible", "3 were done already"]);
    let newest = |folder: std::path::PathBuf| {
        std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).max().unwrap()
    };
    let journal = newest(newest(scratch.path("whole/.work")));
    let bytes = std::fs::read(&journal).unwrap();
    std::fs::write(&journal, &bytes[..bytes.len() - 5]).unwrap();
    scratch.ok(&format!("{command} --out whole")).has(0, &["4 feasible", "3 were done already"]);
    assert!(!scratch.ok(&format!("{command} --out whole --set tax_weight=0.5")).text.contains("done already"));

    scratch.write("settings.csv", "account,tax_wieght\n7,0.01\n");
    scratch.run(&command).has(1, &["settings.csv", "tax_weight"]);
    scratch.write("settings.csv", "account,exclude,remarks\n7,b,late\n");
    scratch.run(&format!("{command} --drop remarks")).has(1, &["account 7 (failed)", "but B is"]);
}

#[test]
fn a_day_without_losses_is_read_back() {
    let scratch = three_stocks();
    scratch.write("books.csv", "account,asset,value\none,CASH,10000\n");
    scratch.ok(&format!("{TAXED} --accounts books.csv --out out"));
    scratch.ok(&format!("{TAXED} --accounts out/lots.parquet --recent out/recent.parquet --out out"));
}
