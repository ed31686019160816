//! The optimiser at full size, on the synthetic sample.

use graspfolio::{Column, Mandate, Market, Risk, Rng, optimize, polish, relaxation, solve_qp};
use graspfolio::{Deadline, Estimator, OptimizeOptions, Optimum, Problem, QpOptions, QpSolution, RiskEstimate, Stop};
use ndarray::Array2;

use crate::common::{assert_near, day, densified, names, sample_problem};

const TRACKER: &str = "lambda = 0.02\nmin_tracking_error = 0";
const CONVEX: &str = "min_names = 'none'\nmax_names = 'none'\nmin_weight = 'none'\nmin_active_share = \
                      'none'\nmin_tracking_error = 'none'\n";

fn with_effort(problem: &Problem, effort: usize) -> Optimum {
    let mut options = OptimizeOptions::default();
    (options.effort, options.gap) = (effort, 0.0);
    optimize(problem, &options).unwrap()
}

/// Synthetic: each asset is in one of 45 correlated industries and has three styles, so its exposures are sparse.
fn industry_market(assets: usize, rng: &mut Rng) -> Market {
    const STYLES: usize = 3;
    const FACTORS: usize = STYLES + 45;
    let exposures = Array2::from_shape_fn((assets, FACTORS), |(asset, factor)| match factor.checked_sub(STYLES) {
        Some(industry) => f64::from(industry == asset % (FACTORS - STYLES)),
        None => rng.normal(),
    });
    let root = Array2::from_shape_fn((FACTORS, 2 * FACTORS), |_| 0.003 * rng.normal());
    let specific = (0..assets).map(|_| 0.002 + 0.004 * rng.uniform()).collect();
    let risk = Risk::factor(names(FACTORS), exposures, root.dot(&root.t()), specific).unwrap();
    let alpha = (0..assets).map(|_| 0.002 * rng.normal()).collect();
    let market = Market::new(day(), names(assets), risk).unwrap();
    let market = market.with_column("alpha", Column::Numbers(alpha)).unwrap();
    market.with_column("benchmark_weight", Column::Numbers(vec![1.0 / assets as f64; assets])).unwrap()
}

#[test]
fn sparse_exposures_give_the_optimum_of_an_interior_point_method() {
    for (assets, cap) in [(300, "1"), (300, "0.02"), (1200, "0.01")] {
        let mut mandate = Mandate::unlimited();
        mandate.periods_per_year = Some(13.0);
        mandate.apply_toml(&format!("lambda = 0.1\nmax_tracking_error = {cap}")).unwrap();
        let problem = Problem::new(industry_market(assets, &mut Rng::new(3)), mandate, None).unwrap();
        let mut options = QpOptions::default();
        options.tracking_error_cap = true;
        let QpSolution::Optimal(weights) = solve_qp(&problem, &options).unwrap() else { panic!("infeasible") };
        let (best, tolerance) = (with_effort(&problem, 8), 1e-4 * problem.scale(&weights));
        assert_near(best.objective, problem.objective(&weights), tolerance);
        assert_near(best.lower_bound, problem.objective(&weights), tolerance);
    }
}

#[test]
fn varied_mandates_are_met() {
    let mandates = [
        "",
        "lambda = 0",
        "lambda = 1000",
        "lambda = 0.01\nturnover_penalty = 0.005",
        "min_names = 25\nmax_names = 30",
        "min_names = 90\nmax_names = 120",
        "min_active_share = 0.88",
        "sector_band = 0\nsize_band = 0.001\nbeta_band = 0",
        "max_turnover = 0.3",
        "max_trades = 20\nmin_trade = 0.004",
        include_str!("../../examples/fund/mandate.toml"),
    ];
    for (k, toml) in mandates.into_iter().enumerate() {
        let problem = sample_problem(5 + 11 * k, toml);
        let found = with_effort(&problem, 2);
        assert!(
            found.weights.as_ref().is_some_and(|weights| problem.check(weights).feasible()),
            "{toml}: {:?}",
            found.trouble()
        );
    }
}

#[test]
fn a_convex_mandate_gives_clarabels_optimum() {
    let problem = sample_problem(
        20,
        &format!("{CONVEX}turnover_penalty = 0.002\nmax_turnover = 0.4\nmax_tracking_error = 0.045"),
    );
    let mut options = QpOptions::default();
    (options.turnover_limit, options.turnover_penalty, options.tracking_error_cap) = (true, true, true);
    let QpSolution::Optimal(weights) = solve_qp(&problem, &options).unwrap() else { panic!() };
    let found = with_effort(&problem, 1);
    assert_near(found.objective, problem.objective(&weights), 2e-9);
    assert_near(found.lower_bound, problem.objective(&weights), 2e-9);
}

#[test]
fn more_effort_is_never_worse_and_narrows_the_gap() {
    let problem = sample_problem(30, TRACKER);
    let found = [0, 1, 4, 16].map(|effort| with_effort(&problem, effort));
    for pair in found.windows(2) {
        assert!(pair[1].objective <= pair[0].objective && pair[1].lower_bound >= pair[0].lower_bound);
    }
    assert!(found[3].gap < found[1].gap && found[3].gap < 0.03, "{}", found[3].gap);
}

#[test]
fn dense_risk_gives_the_factor_models_optimum() {
    let problem = sample_problem(40, "lambda = 0.3");
    let (factor, dense) = (with_effort(&problem, 4), with_effort(&densified(&problem), 4));
    assert_near(dense.objective, factor.objective, 1e-8);
    assert!(dense.lower_bound <= factor.objective + 1e-12 && dense.gap < 1e-3);
}

#[test]
fn a_covariance_without_factor_structure_gets_a_tight_valid_bound() {
    for method in [Estimator::Sample, Estimator::LedoitWolf] {
        let (problem, mut estimate) = (sample_problem(50, &format!("{CONVEX}lambda = 2")), RiskEstimate::default());
        estimate.method = method;
        let problem = problem.with_risk(estimate.from_history(problem.market().history().unwrap()).unwrap()).unwrap();
        let QpSolution::Optimal(weights) = solve_qp(&problem, &Default::default()).unwrap() else { panic!() };
        let (bound, truth) =
            (relaxation(&problem, Deadline::default()).unwrap().lower_bound, problem.objective(&weights));
        assert!(bound <= truth + 1e-10 && problem.gap(&weights, bound) < 1e-3, "{bound} {truth}");
    }
}

#[test]
fn shadow_prices_match_the_effect_of_a_small_change() {
    let limits = "lambda = 3\nsector_band = 0.02\nbeta_band = 0.005\nmax_turnover = 0.5\nmax_tracking_error = \
                  0.05\nmax_active_weight = 0.03";
    let problem = sample_problem(60, &format!("{CONVEX}{limits}"));
    let (base, step) = (with_effort(&problem, 8), 1e-5);
    let mut binding = 0;
    for key in ["sector_band", "beta_band", "max_turnover", "max_tracking_error", "max_active_weight"] {
        let mut mandate = problem.mandate().clone();
        mandate.set(key, mandate.get(key).unwrap().map(|limit| limit + step)).unwrap();
        let gain = (base.objective - with_effort(&problem.with_mandate(mandate).unwrap(), 8).objective) / step;
        let price: f64 = base.shadow_prices.iter().filter(|price| price.key == key).map(|price| price.price).sum();
        assert_near(price, gain, 0.03 * gain + 2e-5);
        binding += usize::from(price > 1e-4);
    }
    assert!(binding >= 4);
}

#[test]
fn an_impossible_mandate_names_its_conflict_and_the_least_remedies() {
    let problem = sample_problem(10, "min_names = 5\nmax_names = 10");
    let found = optimize(&problem, &Default::default()).unwrap();
    assert_eq!(
        (found.stop, &found.conflict[..]),
        (Stop::Impossible, &["max_active_weight", "max_names"].map(String::from)[..])
    );
    assert!(!found.remedies.is_empty());
    for remedy in &found.remedies {
        let solve = |value: f64| {
            let mut mandate = problem.mandate().clone();
            mandate.set(&remedy.key, Some(value)).unwrap();
            with_effort(&problem.with_mandate(mandate).unwrap(), 2).weights.is_some()
        };
        let needed = remedy.needed().unwrap();
        assert!(
            solve(needed) && !solve(if remedy.key == "max_names" { needed - 2.0 } else { 0.9 * needed }),
            "{remedy}"
        );
    }
}

#[test]
fn limits_give_way_in_the_order_given_and_no_further_than_needed() {
    let (problem, mut options) = (sample_problem(10, "min_names = 5\nmax_names = 10"), OptimizeOptions::default());
    options.relax = ["beta_band", "max_names", "max_active_weight"].map(String::from).into();
    let found = optimize(&problem, &options).unwrap();
    let broken = problem.check(found.weights.as_ref().unwrap());
    assert!(broken.violations().contains(&"max_names") && !broken.violations().contains(&"max_active_weight"));
    assert!(found.relaxed.iter().any(|moved| moved.key == "max_names" && moved.needed().unwrap() < 25.0));
}

#[test]
fn polish_repairs_the_benchmark_and_a_concentrated_book() {
    let problem = sample_problem(70, "");
    let single: Vec<f64> = (0..problem.size()).map(|i| f64::from(i == 3)).collect();
    for start in [problem.market().benchmark(), &single] {
        let found = polish(&problem, start, &Default::default()).unwrap();
        assert!(problem.check(&found.weights.unwrap()).feasible() && found.gap < 0.01);
    }
}

#[test]
fn extreme_inputs_give_an_answer_and_never_a_false_bound() {
    let mandates = [
        "",
        "max_names = 1",
        "min_names = 2\nmin_weight = 0.5",
        "min_tracking_error = 0.15",
        "max_tracking_error = 0",
        "lambda = 1e12",
    ];
    for (n, variance, alpha) in [1, 2, 45]
        .into_iter()
        .flat_map(|n| [0.0, 1e-25, 0.04, 1e25].into_iter().flat_map(move |v| [0.0, 1e-25, 1e25].map(|a| (n, v, a))))
    {
        let covariance = graspfolio::ndarray::Array2::from_shape_fn((n, n), |(i, j)| {
            variance * (1.0 + f64::from(i == j && i % 2 == 0))
        });
        let market = std::sync::Arc::new(crate::common::plain_market(
            covariance,
            (0..n).map(|i| alpha * (i % 3) as f64).collect(),
        ));
        for toml in mandates {
            let mut mandate = graspfolio::Mandate::unlimited();
            mandate.apply_toml(toml).unwrap();
            let problem = Problem::new(market.clone(), mandate, None).unwrap();
            let (found, case) = (with_effort(&problem, 1), format!("{n} {variance} {alpha} {toml}"));
            for weights in (0..n).map(|i| (0..n).map(|j| f64::from(i == j)).collect::<Vec<_>>()) {
                if problem.check(&weights).readings().iter().all(|reading| reading.slack >= 0.0) {
                    let objective = problem.objective(&weights);
                    assert!(found.lower_bound <= objective + 1e-9 * objective.abs() + 1e-11, "{case}: {found:?}");
                }
            }
            assert!(!toml.is_empty() || found.weights.is_some(), "{case}");
        }
    }
}
