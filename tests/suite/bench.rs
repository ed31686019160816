//! `bench` and `tune`.

use crate::common::{Scratch, assert_near};

/// The optimum with this share of the way gone to a poor but feasible portfolio.
const BLEND: &str = r#"
const SHARE = param("share", 0.5, "");
fn rebalance(problem) {
    let poor = problem.with_alpha(-problem.alpha).optimize().weights;
    problem.report(poor);
    problem.report(problem.vector(0));
    let share = (global::SHARE - 0.3).abs();
    (1 - share) * problem.optimize().weights + share * poor
}"#;
const PLAIN: &str = "--mandate plain --set max_active_weight=0.05";

#[test]
fn every_figure_of_a_bench_is_that_of_a_run_on_the_same_date() {
    let scratch = Scratch::new();
    scratch.write("blend.rhai", BLEND);
    scratch.write("idle.rhai", "fn rebalance(problem) {}");
    scratch.write("wild.rhai", "mandate(#{ lambda: 9 }); fn rebalance(problem) { problem.alpha }");
    let output = scratch.ok(&format!("bench optimal blend.rhai idle.rhai wild.rhai --dates 8 --seeds 2 {PLAIN}"));
    output.has(0, &["own mandates differ", "0.0234", "worse"]);

    let table = scratch.table("bench/bench.parquet");
    let [scripts, dates, status] = ["script", "date", "status"].map(|name| table.text(name));
    let [objective, best, bound, behind] =
        ["objective", "best_known", "lower_bound", "behind"].map(|name| table.numbers(name));
    assert_eq!((scripts.len(), &dates[..16]), (64, &dates[16..32]));
    assert_eq!([0, 16, 32, 48].map(|row| &*status[row]), ["feasible", "feasible", "held", "violated"]);
    assert!((0..64).all(|row| bound[row] <= best[row] && behind[row].is_nan() == (row >= 32)));

    scratch.ok(&format!("run blend.rhai --from {0} --to {0} --out run {PLAIN}", dates[18]));
    assert_eq!(scratch.table("run/periods.parquet").numbers("objective")[0], objective[18]);
    scratch.ok(&format!("run optimal --from {0} --to {0} --out run {PLAIN}", dates[18]));
    let variance = scratch.table("run/periods.parquet").numbers("tracking_error")[0].powi(2);
    assert_near(behind[18], (objective[18] - best[18]) / (2.0 * variance - best[18]), 1e-3);

    // The empty portfolio has the lower objective, but is not feasible and must not be traced.
    let traces = scratch.table("bench/traces.parquet");
    let own = (0..traces.0.num_rows()).filter(|&row| traces.text("script")[row] == "blend");
    assert!(traces.rows(own.take(1)).numbers("behind")[0] > 1.0);
}

#[test]
fn a_bench_resumes_shards_and_outlives_a_failing_script() {
    let scratch = Scratch::new();
    scratch.write("blend.rhai", BLEND);
    let bench =
        format!("bench blend.rhai optimal --sweep share=0.1,0.9 --sweep lambda=1,2 --dates 2 --seeds 1 {PLAIN}");
    scratch.ok(&format!("{bench} --shard 1/2")).has(0, &["3 run", "3 left to other shards"]);
    scratch.ok(&format!("{bench} --shard 2/2")).has(0, &["3 run"]);
    scratch.ok(&bench).has(0, &["0 run, 6 kept"]);
    scratch.ok(&format!("{bench} --out whole --threads 1"));
    let figures = |out: &str| scratch.table(&format!("{out}/bench.parquet")).with("seconds", None);
    assert_eq!(figures("bench"), figures("whole"));
    assert_eq!(figures("bench").numbers("lambda")[..4], [1.0, 1.0, 2.0, 2.0]);

    scratch.write("blend.rhai", BLEND.replace("let share", "throw \"<b>no\"; let share"));
    scratch.run(&bench).has(1, &["4 run, 2 kept", "Failed: blend"]);
    assert_eq!(figures("bench").text("status")[0], "failed");
    assert!(!scratch.read("bench/report.html").contains("<b>no"));
    scratch.run("run optimal --out bench").has(1, &["holds a bench"]);
}

#[test]
fn tuning_finds_a_known_best_setting_and_tests_it_on_other_dates() {
    let scratch = Scratch::new();
    scratch.write("blend.rhai", BLEND.replace("problem.optimize()", "problem.with_alpha(problem.alpha).optimize()"));
    let tune = format!("tune blend.rhai --seconds 20 --dates 18 --settings 12 {PLAIN}");
    scratch.ok(&format!("{tune} --range share=0..1")).has(0, &["better", "Winner: --set share="]);
    let summary = scratch.json("tune/tune.json");
    assert_near(summary["winner"]["share"].as_str().unwrap().parse().unwrap(), 0.3, 0.08);
    let (searched, tested) =
        (summary["searched_dates"].as_array().unwrap(), scratch.table("tune/bench.parquet").text("date"));
    assert!(tested.len() == 12 && searched.iter().all(|date| !tested.contains(&date.as_str().unwrap().into())));
    assert!(summary["runs"].as_u64().unwrap() < 13 * 12 * 3 / 4);

    scratch.run(&format!("{tune} --range shar=0..1")).has(2, &["did you mean `share`"]);
    scratch.run(&format!("{tune} --range share=1..0")).has(2, &["no range"]);
    scratch.run("tune fixed_names --range names=50..60").has(2, &["changes the script's mandate"]);
}

#[test]
fn a_batch_shows_each_distance_from_the_bound_and_widens_its_intervals() {
    let scratch = Scratch::new();
    scratch.write("own.rhai", "const N = param(\"n\", 1, \"\"); fn rebalance(problem) { problem.construct(-problem.alpha, new_rng(global::N)) }");
    let batch = |sweep: &str| {
        let output = scratch
            .ok(&format!("batch optimal own.rhai --sweep n={sweep} --to 2011-06-01 --json --out b{}", sweep.len()));
        output.has(0, &["From bound"]);
        let interval =
            &serde_json::from_str::<serde_json::Value>(&output.stdout).unwrap()["differences"][0]["interval"];
        interval["high"].as_f64().unwrap() - interval["low"].as_f64().unwrap()
    };
    assert!(batch("1,2,3,4,5") > 1.2 * batch("1"));
    assert!(scratch.json("b1/runs/own-n=1/summary.json")["proven_gap"]["median"].as_f64().unwrap() > 0.0);
}
