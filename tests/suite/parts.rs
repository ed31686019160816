//! The parts of heuristics, against exact solves.

use graspfolio::parts::{CandidateList, ElitePool, Portfolio, Stopping, StoppingRules, Workbench};
use graspfolio::{Limit, OptimizeOptions, Problem, Rng, Selection, optimize};

use crate::common::{Scratch, densified, sample_problem};

fn start(problem: &Problem, length: usize, seed: u32) -> Portfolio {
    let scores: Vec<f64> = problem.market().alpha().iter().map(|alpha| -alpha).collect();
    Workbench::new(problem).construct(&scores, CandidateList::Length(length), None, &mut Rng::new(seed)).unwrap()
}

#[test]
fn a_fit_is_the_proven_optimum_of_its_names() {
    let mandates = [
        "lambda = 0.02\nmin_active_share = 0.72",
        "turnover_penalty = 0.002\nmin_trade = 0.003",
        "max_short = 0.2\nborrow_fee = 0.01\nmax_names = 60",
        "portfolio_value = 1e6\nticket_cost = 20\nimpact = 30",
    ];
    for (index, toml) in mandates.into_iter().enumerate() {
        let problem = sample_problem(10 + index, &format!("min_tracking_error = 0\n{toml}"));
        let mut names = optimize(&problem, &Default::default()).unwrap().weights.unwrap();
        let smallest =
            (0..names.len()).filter(|&i| names[i] != 0.0).min_by(|&a, &b| names[a].abs().total_cmp(&names[b].abs()));
        names[smallest.unwrap()] = 0.0;
        let (inside, outside): (Vec<usize>, Vec<usize>) = (0..names.len()).partition(|&i| names[i] != 0.0);

        let mut mandate = problem.mandate().clone();
        let others = outside.iter().map(|&i| problem.market().assets()[i].clone()).collect();
        mandate.set_limit("others", Some(Limit::do_not_hold(Selection::Listed(others)))).unwrap();
        mandate.min_names = Some(inside.len() as f64);
        let mut options = OptimizeOptions::default();
        (options.effort, options.gap) = (40, 1e-7);
        let truth = optimize(&problem.with_mandate(mandate.clone()).unwrap(), &options).unwrap();

        mandate.set_limit("others", None).unwrap();
        let problem = problem.with_mandate(mandate).unwrap();
        for problem in [densified(&problem), problem] {
            let fitted = Workbench::new(&problem).fit(&inside, None).unwrap();
            let behind = (fitted.objective() - truth.objective) / problem.scale(fitted.weights());
            assert!(fitted.feasible() && problem.check(fitted.weights()).feasible(), "{toml}");
            assert!(behind.abs() < 1e-5, "{toml}: {behind}");
        }
    }
}

#[test]
fn the_values_of_moves_foretell_their_effects_and_agree_with_the_list() {
    let problem = sample_problem(20, "min_tracking_error = 0\nmin_active_share = 'none'\nlambda = 0.1");
    let portfolio = start(&problem, 100, 1);
    let (adds, drops) = (portfolio.add_values(), portfolio.drop_values());
    let swaps = portfolio.swaps(40, &[], None).unwrap();
    assert!(swaps.windows(2).all(|pair| pair[0].value() <= pair[1].value()) && swaps[39].value() < 0.0);
    for swap in &swaps {
        let effect = portfolio.apply(swap).unwrap().merit() - portfolio.merit();
        assert!((effect / swap.value() - 1.0).abs() < 0.25, "{effect} against {}", swap.value());
        let listed = match (swap.dropped(), swap.added()) {
            (Some(dropped), Some(added)) => portfolio.swap_values(dropped).unwrap()[added],
            (None, Some(added)) => adds[added],
            (dropped, None) => drops[dropped.unwrap()],
        };
        assert_eq!(listed, swap.value());
    }
    assert!((0..problem.size()).all(|i| adds[i].is_nan() == portfolio.names().contains(&i)));
    let frozen = swaps[0].assets();
    assert!(
        portfolio
            .swaps(40, &frozen, None)
            .unwrap()
            .iter()
            .all(|swap| swap.assets().iter().all(|a| !frozen.contains(a)))
    );
    let moved = portfolio.apply(&swaps[0]).unwrap();
    assert_eq!(moved.apply(&swaps[0]).unwrap().weights(), moved.weights());
}

#[test]
fn a_construction_is_as_greedy_as_asked_and_keeps_counts() {
    let problem = sample_problem(5, "limits.spread = { groups = 'sector', count = true, min = 4, max = 7 }");
    let counts_hold = problem.check(start(&problem, 3, 1).weights()).tightest("spread").unwrap().holds();
    assert!(counts_hold);

    let problem = sample_problem(5, "max_active_weight = 'none'");
    let (workbench, scores) = (Workbench::new(&problem), Vec::from_iter((0..problem.size()).map(|i| i as f64)));
    let last = |list| *workbench.construct(&scores, list, Some(50), &mut Rng::new(1)).unwrap().names().last().unwrap();
    assert_eq!((last(CandidateList::Length(1)), last(CandidateList::Within(0.0))), (49, 49));
    assert!((50..59).contains(&last(CandidateList::Length(10))));
    assert!((200..300).contains(&last(CandidateList::Within(0.5))));
}

#[test]
fn a_path_shortens_the_distance_by_one_and_a_pool_keeps_its_members_apart() {
    let problem = sample_problem(7, "");
    let (from, guide) = (start(&problem, 40, 1), start(&problem, 40, 2));
    let distances: Vec<usize> =
        from.path_to(&guide).unwrap().iter().map(|step| step.distance(&guide).unwrap()).collect();
    assert_eq!(distances, Vec::from_iter((1..from.distance(&guide).unwrap()).rev()));

    let (mut pool, mut rng, mut least) = (ElitePool::new(4, 3).unwrap(), Rng::new(1), f64::INFINITY);
    for strength in (1..5).cycle().take(40) {
        let shaken = from.perturb(strength, &mut rng);
        assert_eq!(shaken.distance(&from).unwrap(), strength);
        least = least.min(shaken.merit());
        pool.admit(&shaken).unwrap();
        for (k, member) in pool.members().iter().enumerate() {
            assert!(pool.members()[..k].iter().all(|other| other.distance(member).unwrap() >= 3));
        }
    }
    assert_eq!((pool.members().len(), pool.members()[0].merit()), (4, least));
    assert!(from.distance(&start(&sample_problem(8, ""), 40, 1)).is_err());
}

#[test]
fn steps_towards_risk_stay_on_the_floor_and_find_cheaper_ways_there() {
    let problem = sample_problem(9, "lambda = 0.01\nturnover_penalty = 0.005\nmin_tracking_error = 0.07");
    let held: Vec<usize> = (0..problem.size()).filter(|&i| problem.holdings().unwrap()[i] != 0.0).collect();
    let (first, mut rng) = (Workbench::new(&problem).fit(&held, None).unwrap(), Rng::new(1));
    let mut best = first.clone();
    for _ in 0..30 {
        let next = best.riskier(1, &mut rng);
        assert!(!next.feasible() || (problem.tracking_error(next.weights()) - 0.07).abs() < 1e-4);
        best = if next.beats(&best) { next } else { best };
    }
    assert!(first.is_on_floor() && best.feasible() && best.beats(&first));
}

#[test]
fn the_first_stopping_rule_that_is_due_ends_a_search() {
    let problem = sample_problem(4, "");
    let (poor, best) = (start(&problem, 60, 1), optimize(&problem, &Default::default()).unwrap());
    let run = |change: &dyn Fn(&mut StoppingRules)| {
        let mut rules = StoppingRules::default();
        rules.steps = Some(9);
        change(&mut rules);
        let mut stopping = Stopping::new(&problem, rules).unwrap();
        while stopping.goes_on() {
            stopping
                .report(if stopping.steps() == 3 { best.weights.as_deref().unwrap() } else { poor.weights() })
                .unwrap();
        }
        (stopping.reason().unwrap(), stopping.steps())
    };
    assert_eq!(run(&|_| {}), ("steps", 9));
    assert_eq!(run(&|rules| rules.patience = Some(4)), ("patience", 7));
    assert_eq!(run(&|rules| rules.gap = Some((1e-3, best.lower_bound))), ("gap", 3));
    assert_eq!(run(&|rules| rules.seconds = Some(0.0)), ("seconds", 1));
    assert!(Stopping::new(&problem, StoppingRules::default()).is_err());
}

#[test]
fn the_bundled_heuristics_end_near_the_optimum_without_the_optimiser() {
    let scratch = Scratch::new();
    let scripts = "path_relinking reactive_grasp @/examples/tabu_search.rhai @/examples/iterated_local_search.rhai";
    scratch.ok(&format!("bench {scripts} --dates 2 --seeds 1 --set lambda=0.05 --strict"));
    let behind = scratch.table("bench/bench.parquet").numbers("behind");
    assert!(behind.len() == 8 && behind.iter().all(|&behind| behind < 0.02), "{behind:?}");
    for name in ["path_relinking", "reactive_grasp", "lib/local"] {
        let text = scratch.ok(&format!("scripts {name}")).stdout;
        assert!(["optimize(", "polish(", "relaxation(", "lower_bound("].iter().all(|call| !text.contains(call)));
    }
}
