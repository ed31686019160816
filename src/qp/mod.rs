//! The convex part of the model, solved with Clarabel: the objective under the budget, the bounds and the bands.

mod cone;
mod curves;
mod formulation;
mod neighbourhood;
mod options;
mod robust;

use self::formulation::Formulation;
pub(crate) use self::neighbourhood::cushioned;
pub use self::options::{QpAnswer, QpOptions, QpSolution};
use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::separable::Separable;
use crate::separable::row::VARIANCE;

/// Minimises `d'Ωd − lambda·α'd` under the convex limits on positions, and whatever `options` adds.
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
    // The cap makes a cone of the whole risk model and seldom binds, so try without it first.
    let answer = Formulation::new(&form, &options)?.solve(false)?;
    match &answer.solution {
        QpSolution::Optimal(weights)
            if options.tracking_error_cap && problem.variance(weights) > form.rows[VARIANCE].range.upper =>
        {
            Formulation::new(&form, &options)?.solve(true)
        }
        _ => Ok(answer),
    }
}
