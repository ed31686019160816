//! What the last release stored and offered still works.

use std::fs;
use std::path::Path;

use crate::common::{ROOT, Scratch, Table, assert_near};

fn kept(name: &str) -> String {
    fs::read_to_string(Path::new(ROOT).join("tests/released").join(name)).unwrap()
}

#[test]
fn its_data_set_gives_the_same_back_test() {
    let scratch = Scratch::new();
    let limits = "--set max_active_weight=none --set min_names=10 --set max_names=20 --set min_tracking_error=none";
    scratch.ok(&format!("run optimal --data @/tests/released/data {limits} --out again"));
    let (then, now) = (
        Table::read(&Path::new(ROOT).join("tests/released/run/periods.parquet")),
        scratch.table("again/periods.parquet"),
    );
    assert_eq!(then.text("date"), now.text("date"));
    for (column, tolerance) in
        [("benchmark_return", 1e-15), ("objective", 1e-6), ("turnover", 1e-4), ("net_return", 1e-5)]
    {
        then.numbers(column)
            .into_iter()
            .zip(now.numbers(column))
            .for_each(|(then, now)| assert_near(now, then, tolerance));
    }
}

#[test]
fn its_results_can_be_compared_and_replaced() {
    let scratch = Scratch::new();
    for file in fs::read_dir(Path::new(ROOT).join("tests/released/run")).unwrap().map(Result::unwrap) {
        scratch.write(&format!("old/{}", file.file_name().display()), fs::read(file.path()).unwrap());
    }
    scratch.ok("compare old --out comparison");
    let stored = scratch.json("old/summary.json")["kpis"]["annual_return"].as_f64().unwrap();
    assert_eq!(scratch.table("comparison/results.parquet").numbers("annual_return"), [stored]);
    scratch.ok("run mean_variance --data @/tests/released/data --out old");
}

#[test]
fn its_flags_and_script_functions_are_all_there() {
    let scratch = Scratch::new();
    for line in kept("flags.txt").lines() {
        let mut words = line.split(' ');
        let help = scratch.ok(&format!("{} --help", words.next().unwrap())).stdout;
        words.for_each(|flag| assert!(help.split_whitespace().any(|word| word == flag), "{flag} of: {line}"));
    }
    let definitions = scratch.ok("reference --definitions").stdout;
    kept("functions.txt")
        .lines()
        .for_each(|signature| assert!(definitions.lines().any(|line| line == signature), "{signature}"));
}
