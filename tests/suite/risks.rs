//! Limits on risk through every door, and where a return came from.

use graspfolio::parts::{CandidateList, Workbench};
use graspfolio::{
    Error, Limit, OptimizeOptions, Problem, QpOptions, QpSolution, RiskMeasure, Rng, Stop, frontier_along, optimize,
    solve_qp,
};

use crate::common::{Scratch, Table, assert_near, densified, sample_problem};

const CONVEX: &str = "min_names = 'none'\nmax_names = 'none'\nmin_weight = 'none'\nmin_active_share = 'none'\n";
const FREE: &str = "min_tracking_error = 'none'\nbeta_band = 'none'\nlambda = 0.5\n";
const MEASURES: [&str; 8] = [
    "risk = 'volatility'",
    "risk = 'volatility', basis = 'active', model = 'pca'",
    "risk = 'volatility', model = { method = 'ledoit_wolf', periods = 80 }",
    "risk = 'cvar', level = 0.9, window = 100",
    "risk = 'cvar', level = 0.83, window = 100, basis = 'active'",
    "risk = 'worst_loss', window = 100",
    "risk = 'semideviation', window = 100",
    "risk = 'drawdown', level = 0.9, window = 100",
];

fn with(problem: &Problem, toml: &str) -> Problem {
    let mut mandate = problem.mandate().clone();
    mandate.apply_toml(toml).unwrap();
    problem.with_mandate(mandate).unwrap()
}

fn with_limit(problem: &Problem, limit: Limit) -> Problem {
    let mut mandate = problem.mandate().clone();
    mandate.set_limit("own", Some(limit)).unwrap();
    problem.with_mandate(mandate).unwrap()
}

fn risk_of(problem: &Problem, weights: &[f64]) -> f64 {
    problem.check(weights).tightest("own").unwrap().value
}

/// The problem with a limit `own` that asks for a tenth less risk than its optimum has, and that limit.
fn binding(problem: &Problem, measure: &str) -> (Problem, f64) {
    let loose = with(problem, &format!("limits.own = {{ {measure}, max = 9 }}"));
    let most = 0.9 * risk_of(&loose, &optimize(&loose, &Default::default()).unwrap().weights.unwrap());
    (with(&loose, &format!("'own.max' = {most}")), most)
}

/// `Σw⁴`, scaled.
fn concentration() -> Limit {
    Limit::risk(RiskMeasure::function(|_, weights| {
        Ok((1e4 * weights.iter().map(|w| w.powi(4)).sum::<f64>(), weights.iter().map(|w| 4e4 * w.powi(3)).collect()))
    }))
}

#[track_caller]
fn assert_the_qp_agrees(problem: &Problem, what: &str) {
    let found = optimize(problem, &OptimizeOptions::default()).unwrap();
    let mut options = QpOptions::default();
    options.tracking_error_cap = true;
    let QpSolution::Optimal(weights) = solve_qp(problem, &options).unwrap() else { panic!("{what}") };
    assert!(problem.check(&weights).feasible() && found.stop == Stop::GapReached, "{what}");
    let distance = (found.objective - problem.objective(&weights)) / problem.scale(&weights);
    assert!(distance.abs() < 2e-5, "{what}: {distance}");
}

#[test]
fn on_a_convex_mandate_the_optimiser_and_the_cone_solver_agree_for_every_measure() {
    let plain = sample_problem(20, &format!("{CONVEX}{FREE}"));
    for measure in MEASURES {
        let (hard, most) = binding(&plain, measure);
        assert_the_qp_agrees(&hard, measure);
        assert_the_qp_agrees(
            &with(&hard, &format!("risk_weight = 0\nsoft.own = 0.3\n'own.max' = {}", most / 2.0)),
            measure,
        );
    }
    assert_the_qp_agrees(&densified(&binding(&plain, MEASURES[0]).0), "dense");
    assert_the_qp_agrees(&with(&plain, "risk_weight = 0\nmax_tracking_error = 0.02"), "no weight on risk");
    let spread = with_limit(&plain, concentration().max(0.05));
    assert_the_qp_agrees(&spread, "a function");
    assert_near(risk_of(&spread, &optimize(&spread, &Default::default()).unwrap().weights.unwrap()), 0.05, 1e-6);
}

#[test]
fn a_shadow_price_is_what_loosening_the_limit_gains() {
    let plain = sample_problem(20, &format!("{CONVEX}{FREE}risk_weight = 2"));
    for measure in MEASURES {
        let (problem, most) = binding(&plain, measure);
        let solve = |most: f64| optimize(&with(&problem, &format!("'own.max' = {most}")), &Default::default()).unwrap();
        let price = solve(most).shadow_prices.iter().find(|price| price.key == "own").unwrap().price;
        let step = 1e-3 * most;
        let gain = (solve(most - step).objective - solve(most + step).objective) / (2.0 * step);
        assert!(price > 0.0 && (gain / price - 1.0).abs() < 0.02, "{measure}: {gain} and {price}");
    }
}

#[test]
fn a_risk_that_is_out_of_reach_is_named_with_a_remedy_that_works() {
    for measure in [MEASURES[0], MEASURES[3], MEASURES[6]] {
        let problem = sample_problem(20, &format!("{FREE}limits.own = {{ {measure}, max = 0.001 }}"));
        let found = optimize(&problem, &Default::default()).unwrap();
        assert!(found.stop == Stop::Impossible && found.conflict.contains(&"own".into()), "{found:?}");
        let remedy = found.remedies.iter().find(|remedy| remedy.key == "own").unwrap();
        let mended = with(&problem, &format!("'own.max' = {}", 0.001 + remedy.distance));
        assert!(optimize(&mended, &Default::default()).unwrap().weights.is_some());
    }
}

#[test]
fn the_parts_of_heuristics_keep_a_limit_on_risk_and_come_near_the_optimum() {
    for measure in [MEASURES[0], MEASURES[3], MEASURES[7]] {
        let (problem, _) = binding(&sample_problem(20, FREE), measure);
        let scores: Vec<f64> = problem.market().alpha().iter().map(|alpha| -alpha).collect();
        let mut current =
            Workbench::new(&problem).construct(&scores, CandidateList::Length(20), None, &mut Rng::new(1)).unwrap();
        for _ in 0..150 {
            let neighbours = current.swaps(5, &[], None).unwrap().into_iter().map(|swap| current.apply(&swap).unwrap());
            let Some(better) = neighbours.into_iter().find(|next| next.beats(&current)) else { break };
            current = better;
        }
        let best = optimize(&problem, &Default::default()).unwrap();
        assert!(problem.check(current.weights()).feasible(), "{measure}");
        assert!(problem.gap(current.weights(), best.lower_bound) < 0.03, "{measure}");
    }
}

#[test]
fn a_frontier_runs_along_the_chosen_risk_from_its_least() {
    let problem =
        sample_problem(20, &format!("{CONVEX}{FREE}limits.own = {{ {}, max = 0 }}\nsoft.own = 1", MEASURES[3]));
    let points = frontier_along(&problem, Some("own"), 4, &Default::default()).unwrap();
    let least = optimize(&with(&problem, "lambda = 0\nrisk_weight = 0"), &Default::default()).unwrap().objective;
    assert!(points.len() == 4 && points.is_sorted_by(|a, b| a.risk < b.risk && a.net_return < b.net_return));
    assert_near(points[0].risk / least, 1.0, 1e-3);
    for point in &points {
        assert_near(risk_of(&problem, &point.weights), point.risk_cap, 1e-6);
        assert!(point.gap < 1e-3);
    }
    assert!(frontier_along(&problem, Some("max_names"), 4, &Default::default()).is_err());
}

#[test]
fn a_function_that_is_not_convex_loses_its_bound_and_one_that_fails_is_an_error() {
    let problem = sample_problem(20, FREE);
    let honest = optimize(&with_limit(&problem, concentration().max(0.15)), &Default::default()).unwrap();
    assert!(honest.assumed_convex == ["own"] && honest.gap < 0.01 && honest.trouble().is_none());

    let concave =
        RiskMeasure::function(|_, w| Ok((-w.iter().map(|w| w * w).sum::<f64>(), w.iter().map(|w| -2.0 * w).collect())));
    let misled =
        RiskMeasure::function(|_, w| Ok((w.iter().map(|w| w * w).sum::<f64>(), w.iter().map(|w| 6.0 * w).collect())));
    for limit in [Limit::risk(concave).max(-0.03), Limit::risk(misled).max(0.017)] {
        let found = optimize(&with_limit(&problem, limit), &Default::default()).unwrap();
        assert!(found.lower_bound == f64::NEG_INFINITY && found.gap.is_nan() && found.stop != Stop::Impossible);
        assert!(found.trouble().unwrap().contains("`own` is not convex, or its slopes are wrong"));
    }
    let failing = with_limit(&problem, Limit::risk(RiskMeasure::function(|_, _| Err(Error::new("no data")))).max(1.0));
    assert_eq!(optimize(&failing, &Default::default()).unwrap_err().to_string(), "limit `own`: no data");
}

#[test]
fn a_saved_problem_keeps_its_scenarios_and_its_second_model() {
    let scratch = Scratch::new();
    for measure in &MEASURES[..4] {
        let (problem, _) = binding(&sample_problem(20, FREE), measure);
        problem.save(scratch.path("saved.json")).unwrap();
        let again = Problem::load(scratch.path("saved.json")).unwrap();
        let [first, second] = [&problem, &again].map(|own| optimize(own, &Default::default()).unwrap());
        assert_eq!(first.weights, second.weights, "{measure}");
    }
}

#[test]
fn a_script_gives_a_function_and_scenarios_and_is_judged_by_them_once_it_declares_them() {
    let scratch = Scratch::new();
    let body =
        |limit: &str| format!("problem.with_mandate(#{{ limits: #{{ own: {limit} }} }}).declare_model().optimize()");
    let value_of_own = || {
        let limits = scratch.table("out/limits.parquet");
        limits.numbers("value")[limits.text("limit").iter().position(|key| key == "own").unwrap()]
    };
    let flags = "--set min_tracking_error=none --strict --out out";

    let squares = "#{ risk: |w| #{ value: w.dot(w), slopes: 2 * w }, max: 0.016 }";
    scratch.script(&body(squares), flags).has(0, &["the bound holds if the function of `own` is convex", "own limits"]);
    let weights = scratch.table("out/weights.parquet").numbers("weight");
    assert_near(weights.iter().map(|weight| weight * weight).sum(), 0.016, 1e-7);
    assert_near(value_of_own(), 0.016, 1e-7);

    let crash = "#{ risk: \"worst_loss\", scenarios: [-0.1 * problem.column(\"beta\")], max: 0.093 }";
    scratch.script(&body(crash), flags).has(0, &[]);
    assert_near(value_of_own(), 0.093, 1e-7);

    let concave = "#{ risk: |w| #{ value: -w.dot(w), slopes: -2 * w }, max: -0.03 }";
    assert!(scratch.script(&body(concave), flags).text.contains("`own` is not convex"));
    assert!(scratch.table("out/periods.parquet").numbers("lower_bound")[0].is_nan());

    scratch.script(&body("#{ risk: |w| w.sum(), max: 1 }"), flags).has(1, &["limit `own`", "#{ value:"]);
    scratch
        .script(&body("#{ risk: |w| #{ value: w.ln().sum(), slopes: 1 / w }, max: 1 }"), flags)
        .has(1, &["must be finite"]);
    scratch.script(&body("#{ risk: |w| { loop {} }, max: 1 }"), "--max-seconds 1").has(1, &["raise --max-"]);
}

#[test]
fn a_limit_on_past_returns_sees_none_after_its_date_and_needs_its_whole_window() {
    let scratch = Scratch::new();
    scratch.ok("generate --out data --assets 120 --dates 3");
    scratch.write(
        "m.toml",
        "min_tracking_error = 'none'\n[limits.tail]\nrisk = 'CVaR'\nwindow = 40\nbasis = 'ratio'\nmax = '90%'",
    );
    let date = scratch.table("data/assets.parquet").text("date")[0].clone();
    let run = |out: &str| {
        scratch.ok(&format!("run optimal --data data --mandate m.toml --to {date} --strict --out {out}"));
        scratch.table(&format!("{out}/weights.parquet"))
    };
    let before = run("before");
    let returns = scratch.table("data/returns.parquet");
    let dates = returns.text("date");
    let rewrite = |is_changed: &dyn Fn(&String) -> bool| {
        let changed =
            returns.map("return", |row, value| if is_changed(&dates[row]) { -0.3 * (row % 3) as f64 } else { value });
        changed.write(&scratch.path("data/returns.parquet"));
    };
    rewrite(&|own| *own > date);
    assert_eq!(run("later"), before);
    rewrite(&|own| *own == date);
    assert_ne!(run("today"), before);

    scratch.write("m.toml", "[limits.tail]\nrisk = 'cvar'\nwindow = 5000\nmax = 0.1");
    scratch
        .run("run optimal --data data --mandate m.toml")
        .has(1, &["limit `tail`", "5000 rows", "there are only", "--from"]);
}

#[test]
fn a_second_model_is_read_from_its_folder_as_it_was_known_on_the_date() {
    let scratch = Scratch::new();
    scratch.ok("generate --out data --assets 120 --dates 3");
    scratch.ok("generate --out data/models/vendor --assets 120 --dates 3");
    let limit = |model: &str| {
        format!(
            "min_tracking_error = 'none'\n[limits.own]\nrisk = 'volatility'\nbasis = 'active'\nmodel = '{model}'\nmax = 0.5"
        )
    };
    scratch.write("m.toml", limit("vendor"));
    let scale = |name: &str, column: &str| {
        let path = scratch.path(&format!("data/models/vendor/{name}.parquet"));
        Table::read(&path).map(column, |_, value| 4.0 * value).write(&path);
    };
    scale("assets", "specific_variance");
    scale("factor_covariance", "value");
    scratch.ok("run optimal --data data --mandate m.toml --out out");
    let limits = scratch.table("out/limits.parquet");
    let own = limits.text("limit").into_iter().zip(limits.numbers("value")).filter(|(key, _)| key == "own");
    let tracking_errors = scratch.table("out/periods.parquet").numbers("tracking_error");
    assert_eq!(own.zip(tracking_errors).map(|((_, value), risk)| assert_near(value, 2.0 * risk, 1e-9)).count(), 3);

    let assets = scratch.table("data/models/vendor/assets.parquet");
    let dates = assets.text("date");
    assets
        .rows((0..dates.len()).filter(|&row| dates[row] != dates[0]))
        .write(&scratch.path("data/models/vendor/assets.parquet"));
    scratch.run("run optimal --data data --mandate m.toml").has(1, &["the model begins on"]);
    scratch.write("m.toml", limit("vender"));
    scratch.run("run optimal --data data --mandate m.toml").has(1, &["models", "vendor"]);
}

#[test]
fn a_limit_on_risk_that_cannot_be_meant_is_refused_with_its_cause() {
    let scratch = Scratch::new();
    let faults = [
        ("risk = 'var', max = 1", "cvar"),
        ("risk = 'cvar', level = 95, max = 1", "not per cent"),
        ("risk = 'cvar', min = 0.01", "not convex"),
        ("risk = 'cvar'", "bounds nothing"),
        ("risk = 'volatility', max = 0", "above 0"),
        ("risk = 'volatility', window = 100, max = 1", "`window` goes with"),
        ("risk = 'cvar', model = 'pca', max = 1", "`model` goes with"),
        ("risk = 'volatility', benchmark = 'beta', max = 1", "sums to"),
        ("risk = 'volatility', model = 'vendor', max = 1", "no folder `models`"),
    ];
    for (limit, words) in faults {
        scratch.write("m.toml", format!("limits.own = {{ {limit} }}"));
        let output = scratch.run("run optimal --mandate m.toml --to 2010-01-01");
        assert!(
            output.code != 0 && output.text.contains("limit `own`") && output.text.contains(words),
            "{}",
            output.text
        );
    }
}

#[test]
fn the_parts_of_a_return_add_up_and_a_model_that_understates_risk_is_shown_up() {
    let scratch = Scratch::new();
    scratch.ok("generate --out data --assets 150 --dates 60");
    let run =
        "run optimal --data data --set min_tracking_error=none --set min_invested=0.9 --set cash_rate=0.03 --out out";
    scratch.ok(run);
    let parts = scratch.table("out/attribution.parquet");
    let periods = scratch.table("out/periods.parquet");
    for (day, date) in
        periods.text("date").iter().enumerate().filter(|(day, _)| !periods.numbers("net_return")[*day].is_nan())
    {
        let own = parts.text("date").into_iter().zip(parts.numbers("contribution")).filter(|(own, _)| own == date);
        assert_near(
            own.map(|(_, part)| part).sum(),
            periods.numbers("net_return")[day] - periods.numbers("benchmark_return")[day],
            1e-14,
        );
    }
    let bias = || scratch.json("out/summary.json")["risk_forecast"]["bias"].as_f64().unwrap();
    assert!((bias() - 1.0).abs() < 0.3 && !scratch.read("out/report.html").contains("understates"), "{}", bias());

    for (table, column) in [("assets", "specific_variance"), ("factor_covariance", "value")] {
        let path = scratch.path(&format!("data/{table}.parquet"));
        Table::read(&path).map(column, |_, value| value / 4.0).write(&path);
    }
    scratch.ok(run);
    assert!((bias() - 2.0).abs() < 0.6 && scratch.read("out/report.html").contains("understates"), "{}", bias());
}
