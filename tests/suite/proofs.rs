//! Long searches as a script runs them.

use crate::common::Scratch;

/// A tracker of 30 names out of 500 on a singular covariance, whose gap no search closes.
const ENDLESS: &str = "fn rebalance(problem) {
    let sample = problem.with_risk(#{ method: \"sample\" }).declare_model();
    sample.optimize(#{ effort: 1_000_000_000, gap: 0 })
}";

#[test]
fn proven_closes_a_gap_that_the_default_effort_leaves_and_threads_change_nothing() {
    let (scratch, tracker) = (Scratch::new(), "--to 2010-01-01 --set lambda=0.05 --set min_tracking_error=0 --strict");
    scratch.ok(&format!("run optimal {tracker} --set effort=0 --out quick"));
    for threads in [1, 3] {
        let flags = format!("--set gap=0.00002 --set seconds=600 --max-seconds 700 --threads {threads}");
        scratch.ok(&format!("run proven {tracker} {flags} --out on{threads}"));
    }
    let column =
        |folder: &str, table: &str, name: &str| scratch.table(&format!("{folder}/{table}.parquet")).numbers(name);
    assert!(column("quick", "periods", "proven_gap")[0] > 2e-5 && column("on1", "periods", "proven_gap")[0] <= 2e-5);
    assert_eq!(column("on1", "weights", "weight"), column("on3", "weights", "weight"));
    assert_eq!(column("on1", "periods", "lower_bound"), column("on3", "periods", "lower_bound"));
}

#[test]
fn a_search_that_meets_the_scripts_time_limit_gives_its_best_and_says_so() {
    let scratch = Scratch::new();
    scratch.write("s.rhai", ENDLESS);
    let flags = "--mandate tracker --set max_names=30 --set lambda=0 --max-seconds 8 --strict --out out";
    scratch.run(&format!("run s.rhai --to 2010-01-01 {flags}")).has(0, &["stopped by --max-seconds", "1 feasible"]);
    assert!(scratch.table("out/periods.parquet").numbers("proven_gap")[0] > 0.0);
}

#[test]
fn twenty_names_are_found_under_bands_narrower_than_a_position() {
    let limits = "--set min_names=20 --set max_names=20 --set sector_band=0.01 --set beta_band=0.01 --set lambda=5 \
                  --set min_tracking_error=0 --set max_tracking_error=0.15";
    Scratch::new().ok(&format!("run optimal --to 2010-06-01 {limits} --strict"));
}
