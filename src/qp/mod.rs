//! The convex part of the model, solved with Clarabel: the objective under the budget, the bounds and the bands.

mod cone;
mod curves;
mod formulation;
mod neighbourhood;
mod options;
mod risks;
mod robust;

use self::formulation::{Cut, Formulation};
pub(crate) use self::neighbourhood::cushioned;
pub use self::options::{QpAnswer, QpOptions, QpSolution};
use self::risks::missing_cut;
use crate::error::{Error, ErrorKind, Result, bail};
use crate::model::problem::Problem;
use crate::separable::Separable;
use crate::separable::row::VARIANCE;

/// Each tangent of a user's function costs a whole solve.
const MOST_CUTS: usize = 300;

/// Minimises `risk_weight·d'Ωd − lambda·α'd` under the convex limits on positions and on risk, and whatever `options` adds.
pub fn solve_qp(problem: &Problem, options: &QpOptions) -> Result<QpSolution> {
    answer(problem, options).map(|answer| answer.solution)
}

/// The same as [`solve_qp`], and whether it handed back its start.
pub fn answer(problem: &Problem, options: &QpOptions) -> Result<QpAnswer> {
    if let Some(centre) = &options.around {
        problem.require_finite("the portfolio to stay around", centre)?;
        if !problem.is_attainable(centre) {
            bail!(
                "the portfolio to stay around breaks {}; polish it first",
                problem.check(centre).violations().join(", ")
            );
        }
    }
    let problem = &options.around.as_ref().map_or(problem.clone(), |centre| problem.decided_near(centre));
    let form = Separable::compile(problem);
    let options = options.spelt_out();
    let mut cuts: Vec<Cut> = Vec::new();
    let mut with_cap = false;
    while cuts.len() < MOST_CUTS {
        let answer = Formulation::new(&form, &options)?.solve(with_cap, &cuts)?;
        let QpSolution::Optimal(weights) = &answer.solution else { return Ok(answer) };
        let limits = problem.limits().risks.iter().enumerate().filter(|_| !answer.kept_start);
        let missing: Vec<Cut> = limits.filter_map(|(place, limit)| missing_cut(place, limit, &cuts, weights)).collect();
        problem.require_working_functions()?;
        // The cap makes a cone of the whole risk model and seldom binds, so it waits until it is passed.
        let needs_the_cap =
            options.tracking_error_cap && !with_cap && problem.variance(weights) > form.rows[VARIANCE].range.upper;
        if missing.is_empty() && !needs_the_cap {
            return Ok(answer);
        }
        with_cap |= needs_the_cap;
        cuts.extend(missing);
    }
    let fault = format!(
        "the QP has not met a limit's own function after {MOST_CUTS} tangents; use `optimize`, which is made for that"
    );
    Err(Error::new(fault).of_kind(ErrorKind::Solver))
}
