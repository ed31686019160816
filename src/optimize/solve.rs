//! The order of work: the relaxation, a first portfolio, then rounds of local search and branching.

use super::answer::{OptimizeOptions, Optimum, Stop};
use super::dual::Point;
use super::explain::shadow::shadow_prices;
use super::goal::{Goal, Target};
use super::large_groups;
use super::root::Root;
use super::rounds::Rounds;
use super::search::incumbent::{Candidate, Search};
use super::search::rounding::{dive, round, undecided};
use super::settings::Precision;
use crate::model::problem::Problem;
use crate::numeric::deadline::Interrupt;
use crate::separable::Separable;

pub(super) fn solve(problem: &Problem, options: &OptimizeOptions, goal: Goal) -> Optimum {
    solve_until(problem, options, goal, options.interrupt())
}

pub(super) fn solve_until(problem: &Problem, options: &OptimizeOptions, goal: Goal, interrupt: Interrupt) -> Optimum {
    match problem.large_groups() {
        0 => solve_separable(problem, options, goal, interrupt),
        _ => large_groups::solve(problem, options, goal, interrupt, &|part, options| {
            solve_separable(part, options, goal, interrupt)
        }),
    }
}

fn solve_separable(problem: &Problem, options: &OptimizeOptions, goal: Goal, interrupt: Interrupt) -> Optimum {
    let form = Separable::compile(problem);
    let Some(root) = Root::solve(&form, interrupt) else {
        return Optimum::without_portfolio(Stop::Impossible, f64::INFINITY);
    };
    let (mut search, target) = (Search::new(&form, &root.risk, interrupt), Target { goal, gap: options.gap });
    let start = first_candidate(&mut search, &root, options.start.as_deref(), target);
    let mut bound = root.outcome.bound;
    if !target.is_reached(&search, bound) {
        bound = Rounds::new(&search, &root, start, target, options).run(&mut search);
    }
    let stop = match &search.best {
        None if bound > form.extremes.ceiling => return Optimum::without_portfolio(Stop::Impossible, f64::INFINITY),
        _ if target.is_reached(&search, bound) => Stop::GapReached,
        _ if interrupt.is_cancelled() => Stop::Cancelled,
        _ if interrupt.is_due() => Stop::OutOfTime,
        None => Stop::NoneFound,
        Some(_) => Stop::EffortSpent,
    };
    let Some(best) = &search.best else { return Optimum::without_portfolio(stop, bound) };
    let confirmed = problem.confirm_bound(best.standing(), bound);
    Optimum {
        objective: best.objective,
        gap: search.gap(bound),
        shadow_prices: if goal == Goal::Any { Vec::new() } else { shadow_prices(&search, best, &root.point) },
        weights: Some(best.weights.clone()),
        refuted_bound: confirmed.is_none().then_some(bound),
        ..Optimum::without_portfolio(stop, confirmed.unwrap_or(f64::NEG_INFINITY))
    }
}

/// Tries the caller's start, the rounded relaxation, the book and a dive, as far as needed, and gives the best.
fn first_candidate(search: &mut Search, root: &Root, start: Option<&[f64]>, target: Target) -> Candidate {
    let form = search.form;
    let own = start.map(|weights| {
        let candidate = search.attempt(&search.support_of(weights), &root.point, start);
        search.keep(weights.to_vec(), &candidate.point, None);
        candidate
    });
    if let (Some(weights), Some(own), Goal::Nearby) = (start, &own, target.goal) {
        if search.best.is_some() {
            return own.clone();
        }
        if let Some(repaired) = repair(search, &root.point, weights) {
            return repaired;
        }
    }
    let better = |a: Candidate, b: Candidate| if b.merit < a.merit { b } else { a };
    let is_open = |search: &Search| !target.is_reached(search, root.outcome.bound);
    let mut best = own.into_iter().fold(search.attempt(&round(form, &root.point), &root.point, None), better);
    if is_open(search) && form.has_inertia {
        let book: Vec<f64> = form.assets.iter().map(|asset| asset.held).collect();
        best = better(best, search.attempt(&search.support_of(&book), &root.point, None));
    }
    if is_open(search) && !undecided(form, &root.point).is_empty() {
        let mut point = root.point.clone();
        dive(&search.dual(), &mut point);
        best = better(best, search.attempt(&round(form, &point), &point, None));
    }
    best
}

/// Makes an infeasible start feasible with its own names, if they suffice.
fn repair(search: &mut Search, root: &Point, start: &[f64]) -> Option<Candidate> {
    let (form, mut point) = (search.form, root.clone());
    point.mixes.retain(|mix| start[mix.asset] != 0.0 || !form.may_be_out(mix.asset));
    if !search.dual().at(Precision::REPAIR).maximise(&mut point).keeps_rows {
        return None;
    }
    dive(&search.dual(), &mut point);
    let repaired = search.attempt(&round(form, &point), &point, Some(start));
    search.best.is_some().then_some(repaired)
}
