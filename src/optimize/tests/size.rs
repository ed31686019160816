//! Fundamental models and many bands, against an interior-point solver.

use super::cases::institution;
use crate::model::market::Column;
use crate::model::problem::Problem;
use crate::optimize::{OptimizeOptions, Optimum, optimize};
use crate::qp::{QpOptions, QpSolution, solve_qp};

fn best(assets: usize, toml: &str) -> Optimum {
    optimize(&institution(1, assets, toml), &OptimizeOptions::default()).unwrap()
}

#[test]
fn the_convex_optimum_is_that_of_clarabel_in_small_and_large_universes() {
    for (seed, (assets, lambda)) in (0..).zip([(200, 1.0), (200, 0.01), (1200, 0.1), (1200, 0.001)]) {
        let problem = institution(seed, assets, &format!("lambda = {lambda}"));
        let found = optimize(&problem, &OptimizeOptions::default()).unwrap();
        let Ok(QpSolution::Optimal(truth)) = solve_qp(&problem, &QpOptions::default()) else { panic!("seed {seed}") };
        let error = 1e-5 * problem.scale(&truth);
        assert!((found.objective - problem.objective(&truth)).abs() < error, "seed {seed}");
        assert!(found.lower_bound < problem.objective(&truth) + error && found.gap < 5e-5, "seed {seed}");
    }
}

#[test]
fn of_twin_bands_each_side_is_the_tighter_one_and_its_limit_gets_the_price() {
    let twins = best(200, "limits.twin = { groups = 'industry', basis = 'active', min = -0.001, max = 0.004 }");
    let single = best(200, "limits.industry = { groups = 'industry', basis = 'active', min = -0.001, max = 0.002 }");
    assert!((twins.objective - single.objective).abs() < 1e-9 && single.objective > best(200, "").objective + 1e-6);
    let price = |found: &Optimum, key: &str| -> f64 {
        found.shadow_prices.iter().filter(|price| price.key == key).map(|price| price.price).sum()
    };
    let [caps, floors] = ["industry", "twin"].map(|key| price(&twins, key));
    assert!(caps > 0.0 && floors > 0.0 && ((caps + floors) / price(&single, "industry") - 1.0).abs() < 1e-3);
}

#[test]
fn every_one_of_many_narrow_bands_is_filled() {
    let problem = institution(5, 3000, "lambda = 1");
    let groups = Column::Numbers((0..3000).map(|asset| f64::from(asset % 500)).collect());
    let market = problem.market().clone().with_column("group", groups).unwrap();
    let mut mandate = problem.mandate().clone();
    mandate.apply_toml("limits.narrow = { groups = 'group', basis = 'active', min = -0.0002, max = 0.0002 }").unwrap();
    let found = optimize(&Problem::new(market, mandate, None).unwrap(), &OptimizeOptions::default()).unwrap();
    assert!(found.gap < 5e-5 && found.statistics.iterations < 150, "{:?}", found.statistics);
}
