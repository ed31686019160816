//! Curves, soft limits, logs and saved problems, through the program and the library.

use graspfolio::{Argument, Cost, Curve, Holdings, OptimizeOptions, Problem, QpOptions, QpSolution, Unit};
use graspfolio::{optimize, parts::Workbench, solve_qp};

use crate::common::{SHORT, Scratch, assert_near, densified, sample_problem};

fn commission(shares: f64) -> f64 {
    if shares == 0.0 { 0.0 } else { (0.005 * shares).clamp(1.0, 20.0) }
}

#[test]
fn each_example_proves_its_gap_and_pays_its_cost() {
    let scratch = Scratch::new();
    for name in ["commission", "duty", "gross_floor", "borrowing"] {
        scratch.ok(&format!("run @/examples/{name}.rhai {SHORT} --strict --out {name}"));
        let worst = scratch.json(&format!("{name}/summary.json"))["proven_gap"]["worst"].as_f64().unwrap();
        assert!(worst < 0.05, "{name}: {worst}");
    }
    let first_date = |name: &str| {
        let weights = scratch.table(&format!("{name}/weights.parquet"));
        let dates = weights.text("date");
        weights.numbers("weight").into_iter().take(dates.iter().filter(|date| **date == dates[0]).count())
    };
    assert!(first_date("gross_floor").map(f64::abs).sum::<f64>() >= 1.5 - 1e-7);
    let borrowed = first_date("borrowing").sum::<f64>() - 1.0;
    let periods = scratch.table("borrowing/periods.parquet");
    assert!(borrowed > 0.0);
    assert_near(
        periods.numbers("trading_costs")[0],
        0.005 * periods.numbers("turnover")[0] + borrowed * 0.03 / 13.0,
        1e-12,
    );
}

#[test]
fn each_order_pays_the_schedule() {
    let scratch = Scratch::new();
    scratch.ok("rebalance @/examples/commission.rhai --value 3e6 --out today");
    let trades = scratch.table("today/trades.parquet");
    let costs = trades.numbers("cost_value");
    for (shares, cost) in trades.numbers("shares").into_iter().zip(&costs) {
        assert_near(*cost, commission(shares), 1e-6);
    }
    assert!(costs.iter().any(|&cost| cost < 1.001) && costs.iter().any(|&cost| (1.1..19.9).contains(&cost)));
}

#[test]
fn a_typed_cost_is_that_of_the_file_and_counts_in_the_parts_of_heuristics() {
    let written = sample_problem(
        2,
        "portfolio_value = 2e4\ncosts.fee = { of = 'abs_trade', unit = 'shares', points = [[0, 0], [0, 1], [200, 1], [4000, 20], [5000, 20]] }",
    );
    let points = [[0.0, 0.0], [0.0, 1.0], [200.0, 1.0], [4000.0, 20.0], [5000.0, 20.0]];
    let mut mandate = written.mandate().clone();
    mandate.set_cost("fee", Some(Cost::new(Curve::of(Argument::AbsTrade).unit(Unit::Shares).points(points)))).unwrap();
    assert_eq!(&mandate, written.mandate());
    let best = optimize(&written, &OptimizeOptions::default()).unwrap();
    let weights = best.weights.unwrap();
    let names: Vec<usize> = (0..weights.len()).filter(|&asset| weights[asset] != 0.0).collect();
    let fitted = Workbench::new(&written).fit(&names, None).unwrap();
    assert!(fitted.feasible() && (fitted.objective() - best.objective).abs() < 1e-4 * written.scale(&weights));
}

#[test]
fn on_a_convex_mandate_the_qp_and_the_optimiser_agree_on_soft_limits_and_curves() {
    const CONVEX: &str = "min_names = 'none'\nmax_names = 'none'\nmin_weight = 'none'\nmin_active_share = 'none'\n\
        min_tracking_error = 'none'\nmax_tracking_error = 0.02\nsector_band = 0.01\nmax_active_weight = 0.01\n\
        soft = { max_tracking_error = 0.02, sector_band = 0.00001, max_active_weight = 0.002 }\n\
        costs.duty = { of = 'purchase', points = [[0, 0], [0.005, 0], [1, 0.002]] }\n\
        limits.bets = { of = 'abs_active_weight', groups = 'sector', max = 0.15 }";
    let problem = sample_problem(5, CONVEX);
    let mut options = QpOptions::default();
    (options.turnover_penalty, options.tracking_error_cap) = (true, true);
    let QpSolution::Optimal(weights) = solve_qp(&problem, &options).unwrap() else { panic!("the QP is infeasible") };
    let best = optimize(&problem, &OptimizeOptions::default()).unwrap();
    assert_eq!(problem.check(&weights).exceeded(), ["max_active_weight", "sector_band", "max_tracking_error"]);
    assert_near(best.objective, problem.objective(&weights), 1e-4 * problem.scale(&weights));
    assert!(problem.check(&weights).feasible() && best.lower_bound <= problem.objective(&weights) + 1e-10);
}

#[test]
fn a_soft_limit_is_reported_with_its_excess_and_its_cost_and_a_hard_one_with_its_shadow_price() {
    let scratch = Scratch::new();
    let flags = "--set max_turnover=0.1 --set soft.max_turnover=0.001";
    scratch
        .run(&format!("run optimal {SHORT} {flags} --strict --out out"))
        .has(0, &["max_turnover exceeded on 3 dates"]);
    let periods = scratch.table("out/periods.parquet");
    assert_eq!(periods.text("exceeded"), ["", "max_turnover", "max_turnover", "max_turnover"]);
    let limits = scratch.table("out/limits.parquet");
    let last = limits.text("limit").iter().rposition(|key| key == "max_turnover").unwrap();
    assert_near(limits.numbers("cost")[last], 0.001 * (periods.numbers("turnover")[3] - 0.1), 1e-15);
    assert!(limits.numbers("shadow_price").iter().any(|&price| price > 0.0));
    let page = scratch.read("out/report.html");
    assert!(page.contains("Soft limits") && page.contains("Dates binding"));
    let fund = "--mandate @/examples/fund/mandate.toml --holdings @/examples/fund/book.csv";
    scratch
        .run(&format!("rebalance optimal {fund} {flags} --strict"))
        .has(0, &["Soft limit max_turnover is exceeded by"]);
}

#[test]
fn on_an_impossible_date_a_fund_stays_by_default_and_moves_as_far_as_allowed_if_it_asks() {
    let scratch = Scratch::new();
    scratch.write("book.csv", "asset,weight\nSYN00001,0.5\nSYN00002,0.5\n");
    let line = format!("run optimal {SHORT} --holdings book.csv --set max_turnover=0.4");
    scratch.run(&line).has(0, &["4 held"]);
    scratch.ok(&format!("{line} --set least_breach=max_turnover --out out"));
    let periods = scratch.table("out/periods.parquet");
    assert_eq!(periods.text("status")[0], "violated");
    assert_near(periods.numbers("turnover")[0], 0.4, 1e-7);
    assert!(periods.text("violations").iter().all(|keys| !keys.contains("max_turnover")));
    assert!(periods.numbers("tracking_error").is_sorted_by(|a, b| a > b));
    scratch.run(&format!("{line} --set least_breach=turnover")).has(1, &["did you mean `max_turnover`"]);
}

#[test]
fn a_malformed_curve_or_price_is_refused_by_name() {
    let faults = [
        ("costs.a = { of = 'trades', rate = 1 }", "cost `a`: `of` is \"trades\""),
        ("costs.a = { of = 'trade' }", "give `rate`"),
        ("costs.a = { of = 'trade', points = [[0, 0]] }", "at least two"),
        ("costs.a = { of = 'trade', points = [[1, 0], [0, 1]] }", "goes back from 1 to 0"),
        ("costs.a = { of = 'sale', points = [[0.1, 0], [1, 1]] }", "start at 0"),
        ("costs.a = { of = 'trade', points = [[0, 0], [1]] }", "a list of pairs"),
        ("costs.a = { of = 'trade', points = [[0, 0], [1, 'cots']] }", "did you mean `cost`"),
        ("costs.a = { of = 'trade', unit = 'money', rate = 0.1 }", "portfolio_value"),
        ("limits.a = { of = 'weight', ruled_out = [[0.2, 0.1]] }", "lower end first"),
        ("limits.a = { of = 'weight' }", "bounds nothing"),
        ("limits.a = { points = [[0, 0], [1, 1]], max = 1 }", "also needs `of`"),
        ("soft.max_turnvoer = 0.1", "did you mean `max_turnover`"),
        ("soft.lambda = 0.1", "limit under `soft`"),
        ("soft.max_names = -1", "give a penalty"),
    ];
    let scratch = Scratch::new();
    for (toml, words) in faults {
        scratch.write("mandate.toml", toml);
        scratch.run(&format!("run optimal {SHORT} --mandate mandate.toml")).has(1, &[words]);
    }
}

#[test]
fn a_saved_problem_gives_the_same_answer_and_the_log_tells_the_way_there() {
    let scratch = Scratch::new();
    scratch
        .run(&format!("run @/examples/commission.rhai {SHORT} --log --save-problem 2010-02-26 --out out"))
        .has(0, &["lower bound"]);
    let answer: serde_json::Value =
        serde_json::from_str(&scratch.ok("solve out/problem-2010-02-26.json --json").stdout).unwrap();
    assert_eq!(answer["objective"].as_f64(), Some(scratch.table("out/periods.parquet").numbers("objective")[2]));
    assert!(answer["iterations"].as_u64().unwrap() > 0);
    scratch.run("solve --holdings @/examples/fund/book.csv --set lambda=0.01 --set turnover_penalty=0.005 --set min_tracking_error=0.08").has(0, &["is skipped up to an effort of 8"]);
    scratch.write("notes.json", "mine");
    scratch.run("solve --save notes.json").has(1, &["would be overwritten"]);
    scratch.run("solve notes.json").has(1, &["notes.json", "no saved problem"]);

    let dense = densified(&sample_problem(5, "soft.sector_band = 0.01\nleast_breach = true"));
    let book = Holdings::new([("gone".into(), 0.5), (dense.market().assets()[0].clone(), 0.5)]).unwrap();
    let problem = Problem::new(dense.market().clone(), dense.mandate().clone(), Some(&book)).unwrap();
    problem.save(scratch.path("dense.json")).unwrap();
    let loaded = Problem::load(scratch.path("dense.json")).unwrap();
    assert_eq!(loaded.mandate(), problem.mandate());
    assert_eq!(optimize(&loaded, &Default::default()).unwrap(), optimize(&problem, &Default::default()).unwrap());
}

#[test]
fn a_script_may_add_a_column_but_not_be_judged_by_its_own_copy_of_one() {
    let scratch = Scratch::new();
    scratch
        .script(
            "problem.with_column(\"benchmark_weight\", problem.benchmark * 0 + 0.002).declare_model().optimize()",
            "",
        )
        .has(1, &["another `benchmark_weight`"]);
    scratch.script("problem.with_column(\"own\", problem.alpha).declare_model().optimize()", "").has(0, &["feasible"]);
}
