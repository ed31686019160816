//! Portfolios in which each asset has a given share of the risk.

use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::model::scenarios::require_sizes;
use crate::numeric::conjugate;
use crate::numeric::kernels::dot;

const MOST_STEPS: usize = 500;
/// Newton's method ends once no weight changes by this share. The next step would change it by the square.
const LAST_CHANGE: f64 = 1e-7;

/// Each asset's share `w_i·(Ωw)_i / w'Ωw` of the portfolio's total variance.
pub fn risk_contributions(problem: &Problem, weights: &[f64]) -> Result<Vec<f64>> {
    problem.require_finite("the weight", weights)?;
    let pull = problem.market().risk().times(weights);
    let variance = dot(weights, &pull);
    if variance <= 0.0 {
        bail!("the portfolio has no risk, so no asset has a share of it; give weights that are not all 0");
    }
    Ok(weights.iter().zip(pull).map(|(weight, pull)| weight * pull / variance).collect())
}

/// The long weights that sum to 1 and whose [`risk_contributions`] are in proportion to `budgets`.
///
/// They are a multiple of the `y` that minimises `½·y'Ωy − Σ budget·ln y`, whose slope is 0 where `y_i·(Ωy)_i = budget_i`.
/// Newton's steps are damped as in Spinu (2013), which keeps `y` above 0.
pub fn risk_budgets(problem: &Problem, budgets: &[f64]) -> Result<Vec<f64>> {
    require_sizes(problem, "the risk budget", budgets)?;
    let risk = problem.market().risk();
    let variances = risk.asset_variances();
    let held: Vec<usize> = (0..budgets.len()).filter(|&asset| budgets[asset] > 0.0).collect();
    if held.is_empty() {
        bail!("every risk budget is 0; give some asset one above that");
    }
    if let Some(&asset) = held.iter().find(|&&asset| variances[asset] == 0.0) {
        bail!(
            "asset {} has no risk, so it cannot use a risk budget; give it a budget of 0",
            problem.market().assets()[asset]
        );
    }
    let spread = |own: &[f64]| {
        let mut all = vec![0.0; budgets.len()];
        held.iter().zip(own).for_each(|(&asset, &value)| all[asset] = value);
        all
    };
    let covariance_times = |own: &[f64]| {
        let product = risk.times(&spread(own));
        Vec::from_iter(held.iter().map(|&asset| product[asset]))
    };
    let each = |value: &dyn Fn(usize, usize) -> f64| {
        Vec::from_iter(held.iter().enumerate().map(|(k, &asset)| value(k, asset)))
    };

    let guess = each(&|_, asset| (budgets[asset] / variances[asset]).sqrt());
    let scale = (budgets.iter().sum::<f64>() / dot(&guess, &covariance_times(&guess))).sqrt();
    let mut y = each(&|k, _| scale * guess[k]);
    for _ in 0..MOST_STEPS {
        let pull = covariance_times(&y);
        let barrier = each(&|k, asset| budgets[asset] / (y[k] * y[k]));
        let curvature_times = |x: &[f64]| {
            let product = covariance_times(x);
            each(&|k, _| product[k] + barrier[k] * x[k])
        };
        let diagonal = each(&|k, asset| variances[asset] + barrier[k]);
        let Some(step) =
            conjugate::solve(curvature_times, &diagonal, &each(&|k, asset| budgets[asset] / y[k] - pull[k]))
        else {
            break;
        };
        let change = step.iter().zip(&y).fold(0.0, |most: f64, (step, y)| most.max((step / y).abs()));
        y = each(&|k, _| y[k] + step[k] / (1.0 + change));
        // Along a portfolio without risk `y` grows until its steps drown in rounding, but never uses up the budgets.
        let uses_the_budgets =
            || (dot(&y, &covariance_times(&y)) / budgets.iter().sum::<f64>() - 1.0).abs() < 1e3 * LAST_CHANGE;
        if change < LAST_CHANGE && uses_the_budgets() {
            let total: f64 = y.iter().sum();
            return Ok(spread(&each(&|k, _| y[k] / total)));
        }
    }
    bail!(
        "no weights meet these risk budgets, since some long portfolio has no risk; use a risk model of full rank, such as ledoit_wolf"
    )
}
