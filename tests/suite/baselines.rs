//! The usual baselines, by their definitions. The Python tests hold them against other libraries.

use graspfolio::baseline::{View, black_litterman, cluster_order, for_nearest, risk_budgets, risk_contributions};
use graspfolio::ndarray::array;
use graspfolio::{Mandate, Problem, optimize};

use crate::common::{Scratch, assert_near, plain_market, sample_problem};

#[test]
fn risk_budgets_are_met_however_unequal() {
    let problem = sample_problem(5, "");
    let budgets: Vec<f64> = (0..problem.size()).map(|asset| [0.0, 1e-4, 1.0, 50.0][asset % 4]).collect();
    let total: f64 = budgets.iter().sum();
    let weights = risk_budgets(&problem, &budgets).unwrap();
    assert_near(weights.iter().sum(), 1.0, 1e-12);
    for (share, budget) in risk_contributions(&problem, &weights).unwrap().into_iter().zip(budgets) {
        assert_near(share, budget / total, 1e-9 * budget / total);
    }
    let hedged =
        Problem::new(plain_market(array![[1.0, -1.0], [-1.0, 1.0]], vec![0.0; 2]), Mandate::unlimited(), None).unwrap();
    assert!(risk_budgets(&hedged, &[1.0, 2.0]).unwrap_err().to_string().contains("has no risk"));
}

#[test]
fn a_lone_view_moves_its_return_by_its_confidence() {
    let problem = sample_problem(5, "");
    let implied = problem.market().risk().times(problem.market().benchmark());
    let surprise = 0.05 - 3.0 * (implied[1] - implied[7]);
    for confidence in [0.0, 0.3, 1.0] {
        let view = View::new(vec![(1, 1.0), (7, -1.0)], 0.05, confidence).unwrap();
        let alpha = black_litterman(&problem, &[view], 3.0).unwrap();
        assert_near(alpha[1] - alpha[7], confidence * surprise, 1e-12);
    }
    let certain = [0.01, 0.02].map(|expected| View::new(vec![(1, 1.0)], expected, 1.0).unwrap());
    assert!(black_litterman(&problem, &certain, 3.0).unwrap_err().to_string().contains("contradict"));
}

#[test]
fn assets_that_move_together_stand_together() {
    let covariance = array![[1.0, 0.1, 0.5, 0.1], [0.1, 1.0, 0.2, 0.8], [0.5, 0.2, 1.0, 0.1], [0.1, 0.8, 0.1, 1.0]];
    let problem = Problem::new(plain_market(covariance, vec![0.0; 4]), Mandate::unlimited(), None).unwrap();
    assert_eq!(cluster_order(&problem, &[0, 1, 2, 3]).unwrap(), [1, 3, 0, 2]);
}

#[test]
fn the_nearest_portfolio_to_one_that_keeps_the_mandate_is_that_one() {
    let problem = sample_problem(5, "min_tracking_error = 'none'\nlimits.edge = { column = 'alpha', min = 0.002 }");
    let target = optimize(&problem, &Default::default()).unwrap().weights.unwrap();
    let nearest = optimize(&for_nearest(&problem, &target).unwrap(), &Default::default()).unwrap().weights.unwrap();
    nearest.into_iter().zip(target).for_each(|(own, target)| assert_near(own, target, 1e-6));
}

#[test]
fn each_baseline_says_when_a_mandate_moves_it() {
    let scratch = Scratch::new();
    for script in ["black_litterman", "risk_parity", "hierarchical_risk_parity", "least_variance", "equal_weights"] {
        for (mandate, is_moved) in [("", false), ("--mandate paper", true)] {
            let output = scratch.ok(&format!("run {script} --to 2010-01-01 --strict --out out {mandate}"));
            assert_eq!(output.text.contains("the nearest portfolio"), is_moved, "{script}: {}", output.text);
            assert_eq!(scratch.table("out/periods.parquet").numbers("distance")[0] > 0.0, is_moved);
        }
    }
}
