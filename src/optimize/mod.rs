//! The best portfolio under the whole mandate, with a proven lower bound. `docs/optimizer.md` has the method.
//!
//! Everything here reads the [`Separable`] form. From the bottom up: `risk` gives variance as factors and a diagonal,
//! `dual` maximises the Lagrangian bound, `linear` does so on the floor of variance, `search` finds portfolios, `exact`
//! branches, `solve` and `rounds` put those in order, and `explain` prices the limits and finds conflicts. All tuning is in `settings`.

mod answer;
mod dual;
mod efficient;
mod exact;
mod explain;
mod goal;
mod idle;
mod large_groups;
mod least_breach;
mod linear;
pub mod parts;
mod risk;
mod root;
mod rounds;
mod search;
mod settings;
mod solve;
mod task;
#[cfg(test)]
mod tests;
mod workers;

pub use self::answer::{
    Log, Observer, OptimizeOptions, Optimum, Progress, Relaxation, Remedy, ShadowPrice, Statistics, Stop,
};
pub use self::efficient::{FrontierPoint, for_most_return, frontier, frontier_along};
use self::explain::conflict;
pub(crate) use self::explain::conflict::advice_on;
use self::goal::Goal;
pub(crate) use self::least_breach::is_impossible;
pub use self::least_breach::least_breach;
use self::root::Root;
use crate::error::{Result, unknown};
use crate::model::problem::Problem;
use crate::numeric::deadline::{Deadline, Interrupt};
use crate::separable::Separable;

fn search(problem: &Problem, options: &OptimizeOptions, goal: Goal) -> Result<Optimum> {
    let found = search_and_explain(problem, options, goal)?;
    problem.require_working_functions()?;
    Ok(found.resting_on(problem))
}

fn search_and_explain(problem: &Problem, options: &OptimizeOptions, goal: Goal) -> Result<Optimum> {
    options.start.iter().try_for_each(|start| problem.require_finite("the starting portfolio", start))?;
    let limits = || problem.mandate().limit_names();
    if let Some(key) = options.relax.iter().find(|key| limits().all(|known| known != *key)) {
        return Err(unknown("limit to relax", key, limits()));
    }
    let mut found = solve::solve(problem, options, goal);
    problem.require_working_functions()?;
    if !matches!(found.stop, Stop::Impossible | Stop::NoneFound) || found.refutation.is_some() {
        return Ok(found);
    }
    if let Some(washed) = least_breach::with_forced_washes(problem, options)? {
        return Ok(washed);
    }
    if let Some(relaxed) = conflict::relax(problem, options)? {
        return Ok(relaxed);
    }
    Ok(match conflict::explain(problem, options, &mut found)? {
        Some(repaired) => solve::solve(problem, &OptimizeOptions { start: Some(repaired), ..options.clone() }, goal),
        None => found,
    })
}

/// Minimises the objective with turnover under every limit of the mandate.
pub fn optimize(problem: &Problem, options: &OptimizeOptions) -> Result<Optimum> {
    search(problem, options, Goal::Best)
}

/// The same, without the time that it takes to explain a failure.
pub(crate) fn best_effort(problem: &Problem, options: &OptimizeOptions) -> Optimum {
    solve::solve(problem, options, Goal::Best)
}

/// Improves a portfolio by exact weights and by adding, dropping and swapping names, to the nearest local optimum.
/// A feasible one never gets worse. An infeasible one is repaired, with its own names where they suffice.
pub fn polish(problem: &Problem, weights: &[f64], options: &OptimizeOptions) -> Result<Optimum> {
    search(problem, &OptimizeOptions { start: Some(weights.to_vec()), ..options.clone() }, Goal::Nearby)
}

/// Solves the relaxation; none if that proves the mandate impossible.
pub fn relaxation(problem: &Problem, deadline: Deadline) -> Option<Relaxation> {
    let form = Separable::compile(problem);
    let root = Root::solve(&form, Interrupt { deadline, ..Interrupt::default() })?;
    let is_sound = problem.require_working_functions().is_ok() && problem.limits().refuted_convexity().is_none();
    Some(Relaxation {
        lower_bound: if is_sound { root.maximum.bound } else { f64::NEG_INFINITY },
        weights: root.point.weights(form.size()),
        reduced_costs: root.point.reduced_costs(&form),
    })
}
