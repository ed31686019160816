//! The order of work: the relaxation, a first portfolio, then rounds of local search and branching.

use std::time::Instant;

use super::answer::{OptimizeOptions, Optimum, Statistics, Stop};
use super::dual::Point;
use super::explain::shadow::{of_the_whole, shadow_prices};
use super::goal::{Goal, Target};
use super::idle::{Remains, idle_limits, solve_without};
use super::large_groups;
use super::root::Root;
use super::rounds::Rounds;
use super::search::incumbent::{Candidate, Search};
use super::search::rounding::{dive, dive_below, round, undecided};
use super::settings::{Precision, working_set};
use super::task::Task;
use crate::model::problem::Problem;
use crate::numeric::deadline::{Interrupt, Tally};
use crate::separable::Separable;

/// What a solve is of.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    /// The problem as it was asked.
    Whole,
    /// That without its idle limits, or a part of it.
    Derived,
}

pub(super) fn solve(problem: &Problem, options: &OptimizeOptions, goal: Goal) -> Optimum {
    solve_until(problem, options, goal, options.interrupt())
}

pub(super) fn solve_until(problem: &Problem, options: &OptimizeOptions, goal: Goal, interrupt: Interrupt) -> Optimum {
    let tally = Tally::default();
    let interrupt = Interrupt { tally: Some(&tally), ..interrupt };
    let task = Task { options, goal, interrupt, started: Instant::now(), may_work_overtime: true, watch: None };
    let found = solve_task(problem, task, Scope::Whole).resting_on(problem);
    let seconds = task.started.elapsed().as_secs_f64();
    task.log_progress(found.objective, found.lower_bound, found.gap);
    task.log(|| format!("stopped: {}", found.stop.name()));
    Optimum {
        statistics: Statistics { nodes: interrupt.nodes(), iterations: interrupt.iterations(), seconds },
        ..found
    }
}

fn solve_derived(problem: &Problem, task: Task) -> Optimum {
    solve_task(problem, task, Scope::Derived)
}

fn solve_task(problem: &Problem, task: Task, scope: Scope) -> Optimum {
    let form = Separable::compile(problem);
    task.log(|| describe(&form));
    task.log_heading();
    let Some(root) = Root::solve(&form, task.interrupt) else {
        return Optimum::without_portfolio(Stop::Impossible, f64::INFINITY);
    };
    let mut bound = root.maximum.bound;
    task.log_progress(f64::NAN, bound, f64::NAN);
    let target = task.target();
    let mut search = Search::new(&form, &root.risk, task.interrupt);
    let start = first_candidate(&mut search, &root, task.options.start.as_deref(), target);

    let goes_on = |search: &Search, bound| !target.is_reached(search, bound);
    if goes_on(&search, bound) && scope == Scope::Whole && task.goal == Goal::Best && task.options.effort > 0 {
        let idle = idle_limits(&form, &[&root.point, &start.point]);
        match solve_without(problem, idle, task, solve_derived) {
            // It may be the worse only where a deadline has cut it short.
            Ok(found) if !task.interrupt.is_due() || found.objective <= search.best_objective() => return found,
            Ok(found) => bound = bound.max(found.lower_bound),
            Err(Remains { bound: known, best }) => {
                bound = bound.max(known);
                best.into_iter().for_each(|weights| _ = offer_start(&mut search, &root, &weights));
            }
        }
    }
    if goes_on(&search, bound) && problem.large_groups() > 0 && !task.interrupt.is_due() {
        let start = search.best.as_ref().map(|best| best.weights.clone()).or(task.options.start.clone());
        let options = OptimizeOptions { start, ..task.options.clone() };
        let mut found = large_groups::solve(problem, Task { options: &options, ..task }, bound, &solve_derived);
        if let Some(weights) = found.weights.as_deref().filter(|_| task.goal != Goal::Any) {
            found.shadow_prices = of_the_whole(whole(problem, &task), weights, &found.shadow_prices);
        }
        if search.best.is_none() || found.objective <= search.best_objective() {
            return found;
        }
        bound = bound.max(found.lower_bound);
    } else if let Some(cautious) = problem.cautious_of_gains().filter(|_| goes_on(&search, bound)) {
        let options = OptimizeOptions { progress: None, log: None, ..task.options.clone() };
        let found = solve_derived(&cautious, Task { options: &options, watch: None, ..task });
        found.weights.iter().for_each(|weights| _ = offer_start(&mut search, &root, weights));
    } else if goes_on(&search, bound) {
        bound = bound.max(Rounds::new(&search, &root, start, task).run(&mut search, bound));
    }
    conclude(&search, &root, bound, task)
}

/// The problem with any limits that were left out.
fn whole<'a>(problem: &'a Problem, task: &Task<'a>) -> &'a Problem {
    task.watch.map_or(problem, |watch| watch.whole)
}

fn describe(form: &Separable) -> String {
    let pieces: usize = (0..form.size()).map(|asset| form.pieces(asset).len()).sum();
    let rows = form.rows.iter().filter(|row| row.keys().next().is_some());
    let soft = rows.clone().filter(|row| row.is_soft()).count();
    let date = form.judge().market().date();
    format!("{date}: {} assets in {pieces} pieces; {} rows, of which {soft} are soft", form.size(), rows.count())
}

fn conclude(search: &Search, root: &Root, bound: f64, task: Task) -> Optimum {
    let problem = search.form.judge();
    let stop = match &search.best {
        None if bound > search.form.extremes.ceiling => {
            return Optimum::without_portfolio(Stop::Impossible, f64::INFINITY);
        }
        _ if task.target().is_reached(search, bound) => Stop::GapReached,
        _ if task.interrupt.is_cancelled() => Stop::Cancelled,
        _ if task.interrupt.is_due() => Stop::OutOfTime,
        None => Stop::NoneFound,
        Some(_) => Stop::EffortSpent,
    };
    let mut found = Optimum::without_portfolio(stop, bound);
    let Some(best) = &search.best else { return found };
    if task.goal != Goal::Any {
        found.shadow_prices = shadow_prices(whole(problem, &task), search, best, &root.point);
    }
    Optimum { objective: best.objective, weights: Some(best.weights.clone()), ..found }.bounded_by(
        bound,
        problem,
        task.options,
    )
}

/// Solves the support of these weights, and also offers them as they are.
fn offer_start(search: &mut Search, root: &Root, weights: &[f64]) -> Candidate {
    let candidate = search.attempt(&search.support_of(weights), &root.point, Some(weights));
    search.keep(weights.to_vec(), &candidate.point, None);
    candidate
}

/// Tries the caller's start, the rounded relaxation, the book and a dive, as far as needed, and gives the best.
fn first_candidate(search: &mut Search, root: &Root, start: Option<&[f64]>, target: Target) -> Candidate {
    let form = search.form;
    let own = start.map(|weights| offer_start(search, root, weights));
    if let (Some(weights), Some(own), Goal::Nearby) = (start, &own, target.goal) {
        if search.best.is_some() {
            return own.clone();
        }
        if let Some(repaired) = repair(search, &root.point, weights) {
            return repaired;
        }
    }
    let better = |a: Candidate, b: Candidate| if b.merit < a.merit { b } else { a };
    let is_open = |search: &Search| !target.is_reached(search, root.maximum.bound);
    if form.most_pieces == 1 && form.is_large() {
        // There is nothing to choose, and the relaxation's own names very likely suffice.
        let awake = root.point.mixes.iter().filter(|mix| !mix.is_dormant(form)).map(|mix| (mix.asset, 0)).collect();
        let candidate = search.attempt(&awake, &root.point, None);
        if !is_open(search) {
            return candidate;
        }
    }
    let mut best = own.into_iter().fold(search.attempt(&round(form, &root.point), &root.point, None), better);
    if is_open(search) && form.has_inertia {
        let book: Vec<f64> = form.assets.iter().map(|asset| asset.held).collect();
        best = better(best, search.attempt(&search.support_of(&book), &root.point, None));
    }
    if is_open(search) && !undecided(form, &root.point).is_empty() {
        // In a large universe, mending a dive by swaps takes far longer than ending it with care.
        let at_the_end = if form.is_large() { Precision::END_OF_A_DIVE } else { Precision::DIVE };
        let mut point = root.point.core(form, working_set::CORE);
        dive_below(&search.dual(), &mut point, f64::INFINITY, at_the_end);
        best = better(best, search.attempt(&round(form, &point), &point, None));
    }
    best
}

/// Makes an infeasible start feasible with its own names, if they suffice.
fn repair(search: &mut Search, root: &Point, start: &[f64]) -> Option<Candidate> {
    let form = search.form;
    let mut point = root.clone();
    point.mixes.retain(|mix| start[mix.asset] != 0.0 || !form.may_be_out(mix.asset));
    if !search.dual().at(Precision::REPAIR).maximise(&mut point).keeps_rows {
        return None;
    }
    dive(&search.dual(), &mut point);
    let repaired = search.attempt(&round(form, &point), &point, Some(start));
    search.best.is_some().then_some(repaired)
}
