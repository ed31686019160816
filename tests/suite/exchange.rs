//! The paper's primitives: random numbers, desirability, the RCL, the exchange and the sweep.

use graspfolio::ndarray::array;
use graspfolio::{Acceptance, Deadline, DesirabilityForm, Mandate, Problem, QpSolution, Rng, Steering, Walk};
use graspfolio::{desirability, sample_rcl, solve_qp, sweep_dust};

use crate::common::{assert_near, densified, plain_market, sample_problem};

#[test]
fn seed_zero_gives_matlabs_first_draws() {
    let mut rng = Rng::new(0);
    assert_eq!([rng.uniform(), rng.uniform()], [0.814_723_686_393_178_9, 0.905_791_937_075_619_2]);
}

#[test]
fn desirability_is_equation_11() {
    let mut mandate = Mandate::unlimited();
    mandate.lambda = 2.0;
    let problem =
        Problem::new(plain_market(array![[0.04, 0.01], [0.01, 0.09]], vec![0.1, -0.05]), mandate, None).unwrap();
    assert_near(
        desirability(&problem, DesirabilityForm::Paper).unwrap()[0],
        (1.0 + 0.2 * 0.025) / (1.0 + 0.8 * 0.1),
        1e-15,
    );
    assert_near(
        desirability(&problem, DesirabilityForm::Consistent).unwrap()[1],
        (1.0 + 0.8 * 0.05) / (1.0 - 0.2 * 0.05),
        1e-15,
    );
}

#[test]
fn the_rcl_moves_down_by_one_with_each_pick_and_follows_weights() {
    let (ranking, mut rng): (Vec<usize>, _) = ((0..100).collect(), Rng::new(2));
    let mut drawn = sample_rcl(&ranking, 10, 60, None, &mut rng).unwrap();
    assert!(drawn.iter().enumerate().all(|(pick, &asset)| asset < 10 + pick));
    drawn.sort_unstable();
    drawn.dedup();
    assert_eq!(drawn.len(), 60);
    let firsts = (0..4000).filter(|_| sample_rcl(&[0, 1], 2, 1, Some(&[3.0, 1.0]), &mut rng).unwrap() == [0]).count();
    assert_near(firsts as f64 / 4000.0, 0.75, 0.03);
}

#[test]
fn the_sweep_shares_dust_equally() {
    let mut weights = [0.6, 0.3988, 0.0008, 0.0004];
    sweep_dust(&mut weights, 0.001);
    weights.iter().zip([0.6006, 0.3994, 0.0, 0.0]).for_each(|(&weight, expected)| assert_near(weight, expected, 1e-15));
}

#[test]
fn running_measures_equal_recomputed_ones_after_random_moves() {
    let factor = sample_problem(
        7,
        &format!("turnover_penalty = 0.005\nsector_band = 0.01\n{}", include_str!("../../examples/fund/mandate.toml")),
    );
    for problem in [densified(&factor), factor] {
        let mut steering = Steering::default();
        (steering.step, steering.swap, steering.names) = (Some(0.02), 0.05, Some(400));
        let (mut walk, mut rng) = (Walk::new(&problem, &problem.unchanged(), steering).unwrap(), Rng::new(8));
        for step in 0..5000 {
            let change = walk.propose(&mut rng).unwrap();
            walk.apply(&change).unwrap();
            assert!(walk.apply(&change).is_err(), "a move is made once");
            let (weights, now) = (walk.state().weights(), walk.state().measures());
            if step % 50 == 0 {
                assert_near(now.objective, problem.objective(weights), 1e-12);
                assert_near(now.tracking_error(), problem.tracking_error(weights), 1e-11);
                assert_near(now.active_share, problem.active_share(weights), 1e-12);
                assert_near(now.turnover, problem.turnover(weights), 1e-12);
                assert_near(
                    now.band_excess,
                    graspfolio::Exchange::new(&problem, weights).unwrap().measures().band_excess,
                    1e-9,
                );
                assert_eq!(
                    (now.names, now.trades),
                    (weights.iter().filter(|&&w| w >= 0.001).count(), problem.trades(weights))
                );
            }
        }
    }
}

#[test]
fn the_papers_walk_keeps_the_bands_and_ends_at_the_wanted_count() {
    let problem = sample_problem(
        7,
        "sector_band = 0.02\nmin_tracking_error = 0.02\nlimits.esg = { column = 'esg', basis = 'active', min = 5 }",
    );
    let QpSolution::Optimal(start) = solve_qp(&problem, &Default::default()).unwrap() else { panic!() };
    let mut steering = Steering::default();
    steering.names = Some(57);
    let mut walk = Walk::new(&problem, &start, steering).unwrap();
    let result = walk.run(Acceptance::KeepBands, 500_000, Deadline::default(), &mut Rng::new(1)).unwrap();
    assert!(result.feasible && problem.check(&result.weights).feasible() && result.proposed < 500_000);
    assert_eq!(result.weights.iter().filter(|&&w| w != 0.0).count(), 57);
}
