//! A user's own alpha, risk, mandate and benchmark.

use graspfolio::Rng;

use crate::common::{SHORT, Scratch, assert_near, price_paths, weekdays, wide_csv};

#[test]
fn a_declared_model_judges_bounds_and_explains_the_dates() {
    let scratch = Scratch::new();
    let own = "problem.with_alpha(-problem.alpha).with_risk(#{ periods: 40, factors: 2 })";
    scratch.write(
        "s.rhai",
        format!(
            "fn rebalance(problem) {{ let s = {own}.declare_model().optimize(); record(\"own\", s.objective); s }}"
        ),
    );
    scratch
        .ok(&format!("run s.rhai {SHORT} --strict --out out"))
        .has(0, &["Proven gap on 4 dates", "script's own risk"]);
    let periods = scratch.table("out/periods.parquet");
    assert_eq!(periods.numbers("objective"), periods.numbers("own"));
    assert!(periods.numbers("lower_bound").iter().all(|bound| bound.is_finite()));
    assert_eq!(periods.text("declared")[0], "alpha,risk");
    scratch.ok("rebalance s.rhai --strict").has(0, &["with the script's own alpha and risk"]);
}

#[test]
fn an_undeclared_model_shows_its_solutions_gap_but_no_bound() {
    let scratch = Scratch::new();
    scratch
        .script("problem.with_alpha(-problem.alpha).optimize().weights", "--out out")
        .has(0, &["that the script solved"]);
    let periods = scratch.table("out/periods.parquet");
    assert!(periods.numbers("lower_bound")[0].is_nan() && periods.numbers("proven_gap")[0] < 1e-3);
    scratch.ok("rebalance s.rhai");
    let portfolio = &scratch.json("rebalance/rebalance.json")["portfolio"];
    assert_near(portfolio["objective"].as_f64().unwrap(), portfolio["optimum"].as_f64().unwrap(), 1e-6);
    let changed = "let w = problem.with_alpha(-problem.alpha).optimize().weights; w[0] += 1e-3; w";
    assert!(!scratch.script(changed, "").text.contains("Proven gap"));
}

#[test]
fn five_stocks_get_a_mandate_that_fits_and_a_conflict_its_numbers_and_flags() {
    let scratch = Scratch::new();
    scratch.write(
        "prices.csv",
        wide_csv(&["A", "B", "C", "D", "E"], &weekdays(300), &price_paths(5, 300, &mut Rng::new(7))),
    );
    scratch.ok("import prices.csv --benchmark equal --out data").has(0, &["--mandate plain"]);
    scratch.ok("run optimal --data data --mandate plain --strict");
    let refusal = scratch.run("rebalance optimal --data data");
    refusal.has(1, &["min_names = 50", "5 assets", "--set min_names="]);
    let words: Vec<&str> = refusal.text.split_whitespace().collect();
    let flags = words
        .windows(2)
        .filter(|pair| pair[0] == "--set")
        .map(|pair| format!(" --set {}", pair[1].trim_end_matches([',', ';'])));
    scratch.ok(&format!("rebalance optimal --data data --strict{}", flags.collect::<String>()));
    for name in ["paper", "plain", "tracker", "concentrated"] {
        scratch.ok(&format!("run optimal --to 2010-01-01 --mandate {name} --strict"));
    }
    scratch.run("run optimal --mandate traker").has(1, &["did you mean `tracker`"]);
}

#[test]
fn a_benchmark_that_is_only_a_series_is_tracked_and_never_held() {
    let (scratch, dates, mut paths) = (Scratch::new(), weekdays(300), price_paths(3, 300, &mut Rng::new(8)));
    let mut level = 100.0;
    let mut mix = |k: usize| {
        level *= if k == 0 { 1.0 } else { 0.7 * paths[0][k] / paths[0][k - 1] + 0.3 * paths[1][k] / paths[1][k - 1] };
        level
    };
    let index: Vec<f64> = (0..300).map(&mut mix).collect();
    paths.push(index.clone());
    scratch.write("prices.csv", wide_csv(&["A", "B", "C", "SPY"], &dates, &paths));
    scratch.ok("import prices.csv --benchmark SPY --out data");
    scratch.ok("run optimal --data data --mandate plain --strict --out out");
    let weights = scratch.table("out/weights.parquet");
    assert!(!weights.text("asset").contains(&"SPY".into()));
    assert_near(weights.numbers("weight")[0], 0.7, 1e-4);
    let summary = scratch.json("out/summary.json");
    let level_on = |key: &str| index[dates.binary_search(&summary[key].as_str().unwrap().parse().unwrap()).unwrap()];
    let truth = level_on("last_date") / level_on("first_date") - 1.0;
    assert_near(summary["benchmark_kpis"]["cumulative_return"].as_f64().unwrap(), truth, 1e-12);

    scratch.write("s.rhai", "fn rebalance(problem) { problem.vector(1 / problem.size) }");
    scratch.ok("run s.rhai --data data --mandate plain --strict --out out").has(0, &["such as SPY"]);
    assert!(!scratch.table("out/weights.parquet").text("asset").contains(&"SPY".into()));
}
