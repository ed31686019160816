//! Reduced costs and shadow prices against solving again.

use super::cases::index_fund;
use crate::model::custom::Limit;
use crate::model::problem::Problem;
use crate::model::selection::Selection;
use crate::numeric::deadline::Deadline;
use crate::numeric::stats::quantile;
use crate::optimize::{OptimizeOptions, optimize, polish, relaxation};

fn with_list(problem: &Problem, list: fn(Selection) -> Limit, asset: usize) -> Problem {
    let mut mandate = problem.mandate().clone();
    mandate.set_limit("list", Some(list(Selection::Listed(vec![problem.market().assets()[asset].clone()])))).unwrap();
    problem.with_mandate(mandate).unwrap()
}

/// Prices that adjust can only raise the bound further, so a reduced cost is a floor on the rise, and near it where one
/// asset moves the prices little.
#[test]
fn overruling_the_relaxation_on_an_asset_raises_its_bound_by_the_reduced_cost() {
    let mut shares = Vec::new();
    for seed in 0..4 {
        let problem = index_fund(seed, "");
        let root = relaxation(&problem, Deadline::default()).unwrap();
        for (asset, &cost) in root.reduced_costs.iter().enumerate().filter(|(_, cost)| cost.is_finite()) {
            let overruled = with_list(&problem, if cost > 0.0 { Limit::must_hold } else { Limit::do_not_hold }, asset);
            let rise = relaxation(&overruled, Deadline::default()).map_or(f64::INFINITY, |again| again.lower_bound)
                - root.lower_bound;
            assert!(rise >= cost.abs() - 1e-8, "seed {seed}, asset {asset}: {rise} against {cost}");
            shares.extend((cost > 0.0).then_some(cost / rise));
        }
    }
    assert!(shares.len() > 150 && quantile(&shares, 0.5) > 0.9, "{}", quantile(&shares, 0.5));
}

#[test]
fn loosening_a_limit_gains_its_shadow_price() {
    const STEP: f64 = 1e-6;
    let mandates = [
        "",
        "max_turnover = 0.927\nmin_trade = 0.02",
        "lambda = 0.2\nmin_active_share = 0.8",
        "lambda = 5\nmax_tracking_error = 0.06",
        "lambda = 0.1\nmin_tracking_error = 0.06",
    ];
    let (options, mut binding) =
        (OptimizeOptions { gap: 0.0, ..OptimizeOptions::default() }, std::collections::BTreeSet::new());
    for (seed, toml) in (0..10).zip(mandates.iter().cycle()) {
        let problem = index_fund(seed, toml);
        let best = optimize(&problem, &options).unwrap();
        let weights = best.weights.as_ref().unwrap();
        for key in problem.mandate().limits_in_force().into_iter().filter(|key| !key.contains("names")) {
            let looser = problem.with_mandate(problem.mandate().loosened(&key, STEP)).unwrap();
            let again = polish(&looser, weights, &OptimizeOptions { effort: 0, ..options.clone() }).unwrap();
            let gain = (best.objective - again.objective) / STEP;
            let price: f64 = best.shadow_prices.iter().filter(|price| price.key == key).map(|price| price.price).sum();
            assert!(
                (gain - price).abs() <= 0.03 * gain + 3e-4,
                "seed {seed}, {key}: gained {gain} at a price of {price}"
            );
            binding.extend((price > 1e-3).then_some(key));
        }
    }
    assert!(binding.len() >= 8, "{binding:?}");
}
