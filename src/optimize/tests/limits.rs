//! Limits that do not bind, soft limits, and curves that repeat the mandate's own keys.

use super::cases::index_fund;
use crate::model::problem::Problem;
use crate::optimize::{OptimizeOptions, Optimum, Stop, least_breach, optimize};

fn solved(problem: &Problem, effort: usize) -> Optimum {
    optimize(problem, &OptimizeOptions { effort, gap: 1e-6, ..OptimizeOptions::default() }).unwrap()
}

/// Each bound must lie under the other's objective, and both must be near.
#[track_caller]
fn assert_same_optimum(first: &Problem, second: &Problem) {
    let [a, b] = [first, second].map(|problem| solved(problem, 12));
    let scale = first.scale(a.weights.as_ref().unwrap());
    assert!(a.lower_bound.max(b.lower_bound) <= a.objective.min(b.objective) + 1e-7 * scale, "{a:?} {b:?}");
    assert!((a.objective - b.objective).abs() < 2e-3 * scale, "{} and {}", a.objective, b.objective);
}

#[test]
fn limits_that_never_bind_change_neither_the_answer_nor_the_proof() {
    const IDLE: &str = "\nmax_trades = 70\n\
        limits.a = { groups = 'sector', count = true, max = 19 }\n\
        limits.b = { groups = 'sector', count = true, min = 1 }\n\
        limits.c = { groups = 'sector', count = true, max = 40 }\n\
        limits.d = { above = 0.02, max = 1.5 }\n\
        limits.e = { above = 0.05, max = 1.5 }\n\
        limits.f = { groups = 'sector', above = 0.06, max = 1.5 }\n\
        limits.g = { column = 'carbon', max = 490 }\n\
        limits.h = { of = 'abs_trade', points = [[0, 0], [0, 1], [1, 2]], max = 200 }\n\
        soft.g = 0.1";
    let mandates = [
        "lambda = 0.01\nmin_tracking_error = 0.07",
        "lambda = 0\nturnover_penalty = 0\nmin_tracking_error = 0\nmin_active_share = 0.85",
    ];
    for (seed, toml) in (0..4).zip(mandates.iter().cycle()) {
        let plain = solved(&index_fund(seed, toml), 10);
        let limited = solved(&index_fund(seed, &format!("{toml}{IDLE}")), 10);
        assert!(plain.statistics.nodes > 0);
        assert_eq!((plain.weights, plain.lower_bound), (limited.weights, limited.lower_bound), "seed {seed}");
    }
}

#[test]
fn a_limit_that_binds_only_the_portfolio_is_kept_and_more_effort_is_never_worse() {
    const ON_THE_FLOOR: &str = "lambda = 0.01\nmin_tracking_error = 0.07";
    for seed in 0..4 {
        let free = index_fund(seed, ON_THE_FLOOR);
        let largest = solved(&free, 8).weights.unwrap().into_iter().filter(|&weight| weight > 0.08).sum::<f64>();
        let problem =
            index_fund(seed, &format!("{ON_THE_FLOOR}\nlimits.large = {{ above = 0.08, max = {} }}", 0.8 * largest));
        let found = [1, 3, 8].map(|effort| solved(&problem, effort));
        assert!(found.iter().all(|own| problem.check(own.weights.as_ref().unwrap()).feasible()));
        assert!(found.is_sorted_by(|a, b| a.objective >= b.objective && a.lower_bound <= b.lower_bound), "seed {seed}");
    }
}

#[test]
fn a_price_above_the_shadow_price_keeps_a_limit_and_one_below_it_does_not() {
    for seed in 0..3 {
        let toml = "max_turnover = 1.1\nmin_tracking_error = 'none'";
        let hard = index_fund(seed, toml);
        let best = solved(&hard, 12);
        let shadow = best.shadow_prices.iter().find(|price| price.key == "max_turnover").unwrap().price;
        let soft = |times: f64| index_fund(seed, &format!("{toml}\nsoft.max_turnover = {}", times * shadow));
        assert_same_optimum(&hard, &soft(5.0));
        let cheap = solved(&soft(0.3), 12);
        assert_eq!(soft(0.3).check(&cheap.weights.unwrap()).exceeded(), ["max_turnover"]);
        assert!(cheap.objective < best.objective);
    }
}

#[test]
fn curves_that_spell_out_the_mandates_own_keys_have_the_same_optimum() {
    let pairs = [
        (
            "portfolio_value = 1e5\nticket_cost = 5",
            "portfolio_value = 1e5\ncosts.own = { of = 'abs_trade', unit = 'money', points = [[0, 0], [0, 5]] }",
        ),
        ("turnover_penalty = 0.004", "turnover_penalty = 0\ncosts.own = { of = 'abs_trade', rate = 0.004 }"),
        ("max_turnover = 1.1", "limits.own = { of = 'abs_trade', max = 1.1 }"),
        ("min_weight = 0.03", "min_weight = 'none'\nlimits.own = { of = 'abs_weight', ruled_out = [[0, 0.03]] }"),
        (
            "max_names = 14",
            "max_names = 'none'\nlimits.own = { of = 'abs_weight', points = [[0, 0], [0, 1]], max = 14 }",
        ),
        ("max_short = 0.1", "max_short = 0.5\nlimits.own = { of = 'short', max = 0.1 }"),
    ];
    for (seed, (built_in, own)) in (0..).zip(pairs) {
        assert_same_optimum(&index_fund(seed, built_in), &index_fund(seed, own));
    }
}

#[test]
fn a_curve_of_forty_points_is_solved_whole_and_one_of_sixty_is_refused() {
    // The chords of 0.02·x², which is nearly a variance of 0.02 for every asset.
    let curve = |points: u32| {
        let point =
            |k: u32| [0.13 * f64::from(k) / f64::from(points)].map(|x| format!("[{x}, {}]", 0.02 * x * x)).join("");
        format!("costs.own = {{ of = 'long', points = [{}] }}", (0..points).map(point).collect::<Vec<_>>().join(", "))
    };
    let problem = index_fund(1, &curve(40));
    let found = solved(&problem, 8);
    let weights = found.weights.unwrap();
    assert!(found.gap < 0.01 && weights.iter().any(|&weight| weight > 0.08), "{}", found.gap);
    assert!(found.objective <= problem.objective(&solved(&index_fund(1, ""), 8).weights.unwrap()));
    let mut mandate = problem.mandate().clone();
    mandate.apply_toml(&curve(60)).unwrap();
    assert!(problem.with_mandate(mandate).unwrap_err().to_string().contains("at most 48"));
}

#[test]
fn the_least_breach_keeps_what_is_named_and_is_no_larger_than_any_remedy() {
    for seed in 0..3 {
        let problem =
            index_fund(seed, "max_turnover = 0.05\nmax_active_weight = 0.2\nmin_names = 5\nsector_band = 0.001");
        assert_eq!(solved(&problem, 8).stop, Stop::Impossible);
        let breach =
            |keep: &[String]| problem.check(&least_breach(&problem, keep, &Default::default()).unwrap().unwrap());
        let (kept, free) = (breach(&["max_turnover".into()]), breach(&[]));
        assert!(kept.tightest("max_turnover").unwrap().slack.abs() < 1e-7 && kept.tightest("budget").unwrap().holds());
        let staying = problem.check(problem.holdings().unwrap()).violation();
        assert!(free.violation() <= kept.violation() + 1e-6 && kept.violation() < staying);
        for remedy in solved(&problem, 8).remedies.iter().filter(|remedy| remedy.key == "max_turnover") {
            assert!(free.violation() <= remedy.distance + 1e-6);
        }
    }
}

#[test]
fn the_tree_on_the_floor_works_with_impact_and_with_many_families_of_rows() {
    const BINDING: &str = "lambda = 0.01\nmin_tracking_error = 0.07\n\
        limits.a = { above = 0.06, max = 0.7 }\nlimits.b = { above = 0.08, max = 0.5 }\nlimits.c = { above = 0.09, max = 0.2 }";
    for toml in [BINDING, "lambda = 0.01\nmin_tracking_error = 0.07\nportfolio_value = 1e5\nimpact = 0.01"] {
        let mut mandate = index_fund(3, "").mandate().clone();
        mandate.apply_toml(toml).unwrap();
        let volumes = crate::model::market::Column::Numbers(vec![1e5; 80]);
        let problem = index_fund(3, "").with_column("volume", volumes).unwrap().with_mandate(mandate).unwrap();
        let [short, long] = [8, 24].map(|effort| solved(&problem, effort).gap);
        assert!(long < 0.5 * short, "{toml}: {short} and then {long}");
    }
}
