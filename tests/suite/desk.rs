//! Trade lists, whole lots and audits.

use crate::common::{Scratch, assert_near};

const FUND: &str = "--mandate @/examples/fund/mandate.toml";

#[test]
fn orders_are_whole_lots_that_the_cash_pays_for_and_pass_a_later_check() {
    let scratch = Scratch::new();
    for (value, lot) in [(2e6, 1.0), (3e7, 100.0), (5e9, 1.0)] {
        scratch.ok(&format!("rebalance optimal {FUND} --value {value} --lot {lot} --strict --out first"));
        let trades = scratch.table("first/trades.parquet");
        assert!(trades.numbers("shares").iter().all(|shares| *shares > 0.0 && shares % lot == 0.0));
        let spent: f64 =
            trades.numbers("shares").iter().zip(trades.numbers("price")).map(|(shares, price)| shares * price).sum();
        let left = value - spent - trades.numbers("cost_value").iter().sum::<f64>();
        assert!((0.0..0.005 * value).contains(&left), "{left}");
        assert_near(scratch.json("first/rebalance.json")["cash"].as_f64().unwrap(), left, 1e-9 * value);
        scratch.run(&format!("check {FUND} --holdings first/weights.csv")).has(0, &["Every limit holds"]);
    }
}

#[test]
fn a_book_in_shares_with_cash_and_a_stranger_is_traded_within_the_limits_on_trades() {
    let scratch = Scratch::new();
    scratch.ok(&format!("rebalance optimal {FUND} --holdings @/examples/fund/book.csv --strict"));
    let (trades, summary) = (scratch.table("rebalance/trades.parquet"), scratch.json("rebalance/rebalance.json"));
    let stranger = trades.text("asset").iter().position(|asset| asset == "LEGACY").unwrap();
    assert_eq!((trades.text("side")[stranger].as_str(), trades.numbers("weight_after")[stranger]), ("sell", 0.0));
    assert!(trades.text("asset").len() <= 45 && !trades.text("asset").contains(&"CASH".into()));
    for kind in ["risk_by_factor", "risk_by_sector", "risk_by_asset"] {
        let parts =
            summary["portfolio"][kind].as_array().unwrap().iter().map(|part| part["tracking_error"].as_f64().unwrap());
        assert_near(parts.sum(), summary["portfolio"]["tracking_error"].as_f64().unwrap(), 1e-12);
    }
}

#[test]
fn rounding_that_cannot_be_repaired_is_reported() {
    Scratch::new().run("rebalance optimal --value 2e5 --lot 100 --strict").has(1, &["could not be repaired", "BREACH"]);
}

#[test]
fn weights_values_and_shares_are_one_book() {
    let scratch = Scratch::new();
    scratch.ok("rebalance optimal --value 1e7 --date 2019-11-22 --out old");
    let table = scratch.table("old/trades.parquet");
    let (assets, shares, values) = (table.text("asset"), table.numbers("shares"), table.numbers("trade_value"));
    let total: f64 = values.iter().sum();
    let slack = |header: &str, amounts: Vec<f64>| {
        let rows: String = assets.iter().zip(amounts).map(|(asset, amount)| format!("{asset},{amount}\n")).collect();
        scratch.write("book.csv", format!("Ticker,{header}\n{rows}"));
        let audit: serde_json::Value =
            serde_json::from_str(&scratch.ok("check --date 2019-11-22 --holdings book.csv --json").stdout).unwrap();
        audit["tracking_error"].as_f64().unwrap()
    };
    let truth = slack("Quantity", shares);
    assert_near(slack("Market Value", values.clone()), truth, 1e-12);
    assert_near(slack("Weight (%)", values.iter().map(|value| 100.0 * value / total).collect()), truth, 1e-12);
}

#[test]
fn an_audit_names_each_breach_and_exits_with_one() {
    let scratch = Scratch::new();
    scratch
        .run(&format!("check {FUND} --holdings @/examples/fund/book.csv"))
        .has(1, &["BREACH", "universe", "LEGACY", "budget", "Risk by factor"]);
    scratch.write("short.csv", "asset,weight\nSYN00001,0.6\n");
    scratch.run("check --holdings short.csv").has(1, &["short.csv", "CASH"]);
    scratch.write("m.toml", "[limits.carbon]\ncolumn = 'carbn'\nmax = 1\n");
    scratch.run("run optimal --mandate m.toml").has(1, &["limit `carbon`", "did you mean `carbon`"]);
    scratch
        .write("m.toml", "[limits.a]\nmust_hold = ['SYN00001', 'SYN0002']\n[limits.b]\ndo_not_hold = ['SYN00001']\n");
    scratch
        .run("run optimal --mandate m.toml --to 2010-01-01")
        .has(0, &["proved impossible, by a with b", "`SYN0002`, which is on none"]);
}
