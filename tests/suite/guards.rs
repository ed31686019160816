//! Data and runs that would give a flattering figure, or none, without a word.

use std::io::Write;

use graspfolio::Rng;

use crate::common::{SHORT, Scratch, assert_near, price_paths, weekdays, wide_csv};

const NAMES: [&str; 4] = ["ASH", "BOX", "ELM", "FIR"];

/// A long table of `NAMES` over 300 days, with the cells that `row` makes of an asset, a day's number and its price.
fn long_csv(header: &str, row: impl Fn(&str, usize, f64) -> String) -> String {
    let paths = price_paths(NAMES.len(), 300, &mut Rng::new(2));
    let mut text = format!("date,{header}\n");
    for (day, date) in weekdays(300).iter().enumerate() {
        for (name, path) in NAMES.iter().zip(&paths) {
            row(name, day, path[day]).lines().for_each(|cells| text += &format!("{date},{cells}\n"));
        }
    }
    text
}

#[test]
fn the_plain_close_is_the_price_and_the_adjusted_one_gives_the_returns() {
    let scratch = Scratch::new();
    let unadjusted = |day: usize, price: f64| if day < 290 { 3.0 * price } else { price };
    scratch.write(
        "long.csv",
        long_csv("ticker,adj_close,close,volume", |name, day, price| {
            format!("{name},{price},{},10", unadjusted(day, price))
        }),
    );
    let adjusted = price_paths(NAMES.len(), 300, &mut Rng::new(2));
    let closes =
        adjusted.iter().map(|path| path.iter().enumerate().map(|(day, &price)| unadjusted(day, price)).collect());
    let headers: Vec<String> =
        ["Adjusted", "Close"].iter().flat_map(|field| NAMES.map(|name| format!("{name}.{field}"))).collect();
    scratch.write(
        "wide.csv",
        wide_csv(&headers, &weekdays(300), &adjusted.iter().cloned().chain(closes).collect::<Vec<_>>()),
    );
    for file in ["long", "wide"] {
        assert!(!scratch.ok(&format!("import {file}.csv --benchmark equal --out {file}")).text.contains("split"));
        let assets = scratch.table(&format!("{file}/assets.parquet"));
        let day = weekdays(300).iter().position(|date| date.to_string() == assets.text("date")[0]).unwrap();
        assert_near(assets.numbers("price")[0], 3.0 * adjusted[0][day], 1e-9);
    }
}

#[test]
fn rows_are_kept_by_a_value_that_the_error_suggests_and_a_section_is_chosen() {
    let scratch = Scratch::new();
    let both = |name: &str, _, price: f64| format!("{name},share,{price}\n{name},note,{}", 1000.0 + price);
    scratch.write("quotes.csv", long_csv("ticker,kind,close", both));
    scratch.run("import quotes.csv --benchmark equal --out data").has(1, &["--keep 'kind=share'"]);
    scratch.ok("import quotes.csv --benchmark equal --keep kind=share --out data");
    assert!(scratch.table("data/assets.parquet").numbers("price").iter().all(|price| *price < 1000.0));
    scratch.run("import quotes.csv --benchmark equal --keep sort=share --out other").has(1, &["unknown column `sort`"]);

    let table = |seed| wide_csv(&NAMES, &weekdays(100), &price_paths(4, 100, &mut Rng::new(seed)));
    scratch.write("prices.csv", format!("Bids\n{}\nCloses\n{}", table(1), table(2)));
    scratch.ok("import prices.csv --benchmark equal --table closes --latest --out chosen");
    assert_eq!(
        scratch.table("chosen/assets.parquet").numbers("price").last(),
        price_paths(4, 100, &mut Rng::new(2))[3].last()
    );
}

#[test]
fn members_are_in_the_universe_only_during_their_spells() {
    let scratch = Scratch::new();
    scratch.write("prices.csv", long_csv("ticker,close", |name, _, price| format!("{name},{price}")));
    scratch.write(
        "index.csv",
        "symbol,from,thru\nASH,2000-01-01,9999-12-31\nBOX,2000-01-01,2021-07-15\nBOX,2021-11-01,\nELM,2021-09-30,\n",
    );
    scratch.ok("import prices.csv index.csv --benchmark equal --out data");
    let assets = scratch.table("data/assets.parquet");
    let on = |date: &str| {
        Vec::from_iter(
            assets.text("asset").into_iter().zip(assets.text("date")).filter(|row| row.1 == date).map(|row| row.0),
        )
    };
    assert_eq!(on("2021-06-30"), ["ASH", "BOX"]);
    assert_eq!(on("2021-09-30"), ["ASH", "ELM"]);
    assert_eq!(on("2021-11-30"), ["ASH", "BOX", "ELM"]);
}

#[test]
fn a_price_filled_forward_is_no_quote_and_a_stray_character_is_noticed() {
    let scratch = Scratch::new();
    let filled =
        |name: &str, day, price: f64| format!("{name},{}", if name == "FIR" && day > 150 { 50.0 } else { price });
    scratch.write("filled.csv", long_csv("ticker,close", filled));
    scratch.ok("import filled.csv --benchmark none --out filled").has(0, &["never moves again", "FIR"]);
    assert_eq!(scratch.table("filled/assets.parquet").text("asset").last().unwrap(), "ELM");

    scratch.write(
        "flat.csv",
        long_csv("ticker,close", |name, _, price| format!("{name},{}", if name == "FIR" { 9.0 } else { price })),
    );
    scratch.ok("import flat.csv --benchmark none --out flat").has(0, &["never moves", "FIR"]);
    for command in
        ["inspect flat", "run optimal --mandate plain --data flat", "rebalance optimal --mandate plain --data flat"]
    {
        scratch.ok(command).has(0, &["warning: 1 asset(s) have no risk", "FIR"]);
    }
    for stray in ["EL\u{ff}M", "ELMX", "E\u{7}LM"] {
        let row =
            |name: &str, day, price: f64| format!("{},{price}", if name == "ELM" && day == 40 { stray } else { name });
        scratch.write("stray.csv", long_csv("ticker,close", row));
        scratch
            .ok("import stray.csv --benchmark none --overwrite --out stray")
            .has(0, &["warning: 1 identifier(s)", "`ELM`"]);
    }
}

#[test]
fn an_archive_of_too_many_files_is_refused_before_it_is_unpacked() {
    let scratch = Scratch::new();
    let mut archive =
        zip::ZipWriter::new(std::io::BufWriter::new(std::fs::File::create(scratch.path("all.zip")).unwrap()));
    let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for number in 0..50_001 {
        archive.start_file(format!("{number}.csv"), stored).unwrap();
    }
    archive.finish().unwrap().flush().unwrap();
    scratch.run("import all.zip --out data").has(1, &["all.zip", "more than 50000 files"]);
}

#[test]
fn the_sharpe_ratio_is_over_the_risk_free_rate_which_follows_the_cash_rate() {
    let scratch = Scratch::new();
    for (flags, rate) in [("--set cash_rate=0.04", 0.04), ("--set cash_rate=0.04 --set risk_free_rate=-0.01", -0.01)] {
        scratch.ok(&format!("run optimal --to 2010-12-01 {flags} --out out"));
        let net = scratch.table("out/periods.parquet").numbers("net_return");
        let mean = net.iter().sum::<f64>() / net.len() as f64;
        let deviation = (net.iter().map(|r| (r - mean).powi(2)).sum::<f64>() / (net.len() - 1) as f64).sqrt();
        let reported = scratch.json("out/summary.json")["kpis"]["sharpe_ratio"].as_f64().unwrap();
        assert_near(reported, (mean - rate / 13.0) / deviation * 13_f64.sqrt(), 1e-12);
    }
    let sharpe = "run max_ratio --mandate plain --set ratio=sharpe --to 2010-01-01";
    assert!(!scratch.ok(sharpe).text.contains("no portfolio has a positive ratio"));
    scratch.ok(&format!("{sharpe} --set risk_free_rate=0.99")).has(0, &["no portfolio has a positive ratio"]);
}

#[test]
fn shorts_are_capped_under_ucits_and_a_rule_that_is_blind_to_them_says_so() {
    let scratch = Scratch::new();
    let flags = "--mandate ucits --set max_short=0.5 --set lambda=50 --set max_tracking_error=none";
    scratch.ok(&format!("run optimal {flags} --to 2010-01-01 --out out")).has(0, &["a short does not count"]);
    assert!(scratch.table("out/weights.parquet").numbers("weight").iter().all(|weight| weight.abs() < 0.1 + 1e-7));
}

#[test]
fn batch_and_bench_take_the_book_that_run_takes() {
    let scratch = Scratch::new();
    scratch.write("book.csv", "asset,weight\nSYN00000,0.5\n");
    scratch.write("cash.rhai", "mandate(#{ min_invested: 0.4 });\nfn rebalance(problem) { problem.optimize() }");
    for command in ["batch", "bench"] {
        scratch.ok(&format!("{command} cash.rhai --holdings book.csv --to 2010-01-01 --out {command}"));
        scratch
            .run(&format!("{command} optimal --holdings book.csv --to 2010-01-01 --out other"))
            .has(1, &["sum to 0.5"]);
    }
}

#[test]
fn a_bench_runs_again_when_a_helper_of_a_computed_name_changes() {
    let scratch = Scratch::new();
    scratch.write("s.rhai", "import \"he\" + \"lp\" as help;\nfn rebalance(problem) { help::pick(problem) }");
    scratch.write("help.rhai", "fn pick(problem) { problem.benchmark }");
    let bench = "bench s.rhai --dates 1 --seeds 1";
    scratch.ok(bench).has(0, &["1 run"]);
    scratch.ok(bench).has(0, &["0 run"]);
    scratch.write("help.rhai", "fn pick(problem) { problem.optimize() }");
    scratch.ok(bench).has(0, &["1 run"]);
}

#[test]
fn tuning_reports_errors_spreads_a_narrow_range_and_scores_a_search_without_end() {
    let scratch = Scratch::new();
    let script = "const X = param(\"x\", 100.0, \"\");\nfn rebalance(problem) { if global::X > 100.08 { throw \"too high\"; } problem.optimize() }";
    scratch.write("s.rhai", script);
    scratch
        .run(&format!("tune s.rhai --range x=100..100.1 --settings 12 --seconds 20 {SHORT}"))
        .has(1, &["runs of the race failed", "too high"]);
    assert!(scratch.json("tune/tune.json")["failed_runs"].as_u64().unwrap() > 0);
    assert!(scratch.read("tune/report.html").matches("x=100.0").count() > 5);

    let endless = "const X = param(\"x\", 1, \"\");\nfn rebalance(problem) { let best = problem.optimize(); loop { problem.report(best); } }";
    scratch.write("endless.rhai", endless);
    scratch.ok("tune endless.rhai --range x=2,3 --settings 1 --dates 2 --seconds 1 --mandate plain --out endless");
    assert!(scratch.table("endless/bench.parquet").numbers("behind").iter().all(|behind| behind.is_finite()));
}
