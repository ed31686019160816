//! The QP against closed forms, and its robust objectives against their definitions.

use graspfolio::ndarray::{Array2, array};
use graspfolio::{
    Holdings, Mandate, MeanCvar, Problem, QpOptions, QpSolution, Rng, Scenarios, optimize, solve_qp, worst_case_alpha,
};

use crate::common::{assert_near, densified, names, plain_market, sample_problem};

fn weights(problem: &Problem, options: &QpOptions) -> Vec<f64> {
    match solve_qp(problem, options).unwrap() {
        QpSolution::Optimal(weights) => weights,
        other => panic!("{other:?}"),
    }
}

fn two_assets(mandate: Mandate, book: Option<[f64; 2]>) -> Problem {
    let book = book.map(|weights| Holdings::new(names(2).into_iter().zip(weights)).unwrap());
    Problem::new(plain_market(array![[0.04, 0.01], [0.01, 0.09]], vec![0.0, 0.033]), mandate, book.as_ref()).unwrap()
}

/// The second weight x minimises `0.04(1 − x)² + 0.02x(1 − x) + 0.09x² − 0.033x`, whose slope is `0.22x − 0.093`.
#[test]
fn two_assets_match_the_closed_form_with_each_option() {
    let (mut mandate, mut options) = (Mandate::unlimited(), QpOptions::default());
    (mandate.turnover_penalty, mandate.max_turnover, mandate.max_tracking_error) = (0.005, Some(0.2), Some(0.18));
    let problem = two_assets(mandate, Some([0.9, 0.1]));
    assert_near(weights(&problem, &options)[1], 0.093 / 0.22, 1e-7);
    options.turnover_penalty = true;
    assert_near(weights(&problem, &options)[1], 0.083 / 0.22, 1e-7);
    options.tracking_error_cap = true;
    assert_near(weights(&problem, &options)[1], (0.06 + (0.0036_f64 - 0.44 * 0.0076).sqrt()) / 0.22, 1e-6);
    options.turnover_limit = true;
    assert_near(weights(&problem, &options)[1], 0.2, 1e-7);
}

#[test]
fn a_singular_covariance_solves() {
    let problem =
        Problem::new(plain_market(array![[0.04, -0.06], [-0.06, 0.09]], vec![0.0; 2]), Mandate::unlimited(), None)
            .unwrap();
    assert_near(weights(&problem, &QpOptions::default())[0], 0.6, 1e-6);
}

#[test]
fn an_infeasible_qp_is_a_value_that_names_the_limit() {
    let mut mandate = Mandate::unlimited();
    mandate.max_active_weight = Some(0.4);
    let QpSolution::Infeasible(keys) = solve_qp(&two_assets(mandate, None), &QpOptions::default()).unwrap() else {
        panic!()
    };
    assert!(keys.contains(&"max_active_weight".into()));
}

#[test]
fn factor_and_dense_risk_give_one_optimum() {
    let problem = sample_problem(9, "");
    let [factor, dense] =
        [&problem, &densified(&problem)].map(|problem| problem.mean_variance(&weights(problem, &QpOptions::default())));
    assert_near(factor, dense, 1e-9);
}

#[test]
fn robust_objectives_match_a_search_along_the_only_free_weight() {
    let problem = two_assets(Mandate::unlimited(), None);
    let (mut rng, blend) = (Rng::new(5), MeanCvar { level: 0.75, weight: 0.6 });
    let alphas = Array2::from_shape_fn((10, 2), |(_, i)| 0.03 * i as f64 + 0.05 * rng.normal());
    let mean_cvar = |w: &[f64]| {
        let mut gains: Vec<f64> = alphas.rows().into_iter().map(|alpha| alpha[0] * w[0] + alpha[1] * w[1]).collect();
        gains.sort_by(f64::total_cmp);
        problem.variance(w)
            - 0.4 * gains.iter().sum::<f64>() / 10.0
            - 0.6 * (gains[0] + gains[1] + 0.5 * gains[2]) / 2.5
    };
    let boxed = |w: &[f64]| problem.variance(w) - (-0.01 * w[0] + 0.003 * w[1]);
    let least = |objective: &dyn Fn(&[f64]) -> f64| {
        (0..=100_000).map(|k| objective(&[1.0 - k as f64 / 1e5, k as f64 / 1e5])).fold(f64::INFINITY, f64::min)
    };

    let (scenarios, mut options) = (Scenarios::new(alphas.clone()).unwrap(), QpOptions::default());
    options.scenarios = Some((scenarios.clone().into(), blend));
    let w = weights(&problem, &options);
    assert_near(mean_cvar(&w), least(&mean_cvar), 1e-6);
    assert_near(
        problem.with_alpha(scenarios.blended_alpha(&w, blend).unwrap()).unwrap().objective(&w),
        mean_cvar(&w),
        1e-12,
    );

    (options.scenarios, options.alpha_box) = (None, Some(vec![0.01, 0.03]));
    let w = weights(&problem, &options);
    assert_near(boxed(&w), least(&boxed), 1e-9);
    assert_near(
        problem.with_alpha(worst_case_alpha(&problem, &w, &[0.01, 0.03]).unwrap()).unwrap().objective(&w),
        boxed(&w),
        1e-12,
    );
}

#[test]
fn around_a_feasible_portfolio_the_whole_mandate_holds() {
    let problem = sample_problem(12, include_str!("../../examples/fund/mandate.toml"));
    let (centre, mut options) =
        (optimize(&problem, &Default::default()).unwrap().weights.unwrap(), QpOptions::default());
    let contrary = problem.with_alpha(problem.market().alpha().iter().map(|alpha| -alpha).collect()).unwrap();
    options.around = Some(centre.clone());
    let moved = weights(&contrary, &options);
    assert!(problem.check(&moved).feasible() && contrary.objective(&moved) < contrary.objective(&centre) - 1e-5);
}

#[test]
fn scenarios_have_the_stated_mean_and_errors() {
    let problem = sample_problem(12, "");
    let errors = problem.market().numbers("alpha_error").unwrap();
    let drawn = Scenarios::from_errors(&problem, errors, 4000, &mut Rng::new(1)).unwrap();
    let resampled = Scenarios::bootstrap(&problem, 100, 4, 4000, &mut Rng::new(1)).unwrap();
    let weekly = problem.market().history().unwrap().window(100).unwrap();
    for (i, error) in errors.iter().enumerate().take(10) {
        assert_near(drawn.alphas().column(i).mean().unwrap(), problem.market().alpha()[i], 1e-14);
        assert_near(drawn.alphas().column(i).std(1.0) / error, 1.0, 0.05);
        assert_near(resampled.alphas().column(i).std(1.0) / weekly.column(i).std(0.0), 2.0, 0.1);
    }
}
