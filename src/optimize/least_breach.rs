//! The portfolio that breaks a mandate least.

use super::answer::{OptimizeOptions, Optimum, Stop};
use super::goal::Goal;
use super::settings::prices;
use super::solve::solve;
use crate::error::{Result, unknown};
use crate::model::problem::Problem;
use crate::model::tax::rules::WASH;
use crate::separable::Separable;

/// The portfolio with the least sum of excesses over the hard limits, with a name counted as 0.01, and among those the
/// best. It keeps the limits named in `keep`, and the budget. None if even those cannot be met.
///
/// Every other limit gets a price that far outbids the objective, so this is a solve like any other.
pub fn least_breach(problem: &Problem, keep: &[String], options: &OptimizeOptions) -> Result<Option<Vec<f64>>> {
    let mandate = problem.mandate();
    if let Some(key) = keep.iter().find(|key| mandate.limit_names().all(|known| known != *key)) {
        return Err(unknown("limit to keep", key, mandate.limit_names()));
    }
    let form = Separable::compile(problem);
    let price = prices::OF_A_BREACH * form.price_unit().max(form.typical.dearest_excess);
    let found = solve(&problem.with_mandate(mandate.softened(keep, price))?, options, Goal::Best);
    problem.require_working_functions()?;
    Ok(found.weights)
}

/// For a mandate that cannot be kept without a wash sale: the portfolio that trades least against that rule, if there is one.
pub(super) fn with_forced_washes(problem: &Problem, options: &OptimizeOptions) -> Result<Option<Optimum>> {
    if !problem.limits().fears_a_wash() || problem.mandate().is_soft(WASH) {
        return Ok(None);
    }
    let mut keep = problem.mandate().hard_limits();
    keep.retain(|key| key != WASH);
    // The figures of that search include a price that nobody pays.
    let quiet = OptimizeOptions { progress: None, log: None, ..options.clone() };
    let Some(weights) = least_breach(problem, &keep, &quiet)? else { return Ok(None) };
    let mut free = problem.mandate().clone();
    free.set_soft(WASH, Some(0.0))?;
    let bound = solve(&problem.with_mandate(free)?, &OptimizeOptions { effort: 0, ..quiet }, Goal::Best).lower_bound;
    let found = Optimum {
        objective: problem.objective(&weights),
        weights: Some(weights),
        ..Optimum::without_portfolio(Stop::EffortSpent, bound)
    };
    Ok(Some(found.bounded_by(bound, problem, options)))
}

/// Whether the default effort finds no portfolio that keeps the mandate.
pub(crate) fn is_impossible(problem: &Problem) -> bool {
    solve(problem, &OptimizeOptions::default(), Goal::Any).weights.is_none()
}
