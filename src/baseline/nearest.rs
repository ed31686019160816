//! From a mandate to plain weights, and back.

use crate::error::Result;
use crate::model::custom::Subject;
use crate::model::mandate::Mandate;
use crate::model::market::Column;
use crate::model::problem::Problem;

/// Where the data's alpha is kept for the limits that read it.
const OLD_ALPHA: &str = "alpha of the data";

/// A copy that is long only and fully invested, with no other limit and no cost in the objective.
pub fn unlimited(problem: &Problem) -> Result<Problem> {
    let Mandate { lambda, use_benchmark, periods_per_year, .. } = *problem.mandate();
    problem.with_mandate(Mandate { lambda, use_benchmark, periods_per_year, ..Mandate::unlimited() })
}

/// A copy whose optimum keeps the hard limits with the least tracking error to `target`. Costs and soft limits do not steer it.
///
/// With `t = target − benchmark`, `(d − t)'Ω(d − t)` is `d'Ωd − (2Ωt)'d` plus a constant.
pub fn for_nearest(problem: &Problem, target: &[f64]) -> Result<Problem> {
    problem.require_finite("the portfolio to be near", target)?;
    let mut mandate = Mandate { lambda: 2.0, risk_weight: 1.0, ..problem.mandate().with_appetite(0.0) };
    let mut problem = problem.clone();
    for limit in mandate.limits.values_mut().filter(|limit| limit.subject == Subject::Column("alpha".into())) {
        limit.subject = Subject::Column(OLD_ALPHA.into());
        problem = problem.with_column(OLD_ALPHA, Column::Numbers(problem.market().alpha().to_vec()))?;
    }
    let pull = problem.market().risk().times(&problem.active_weights(target));
    problem.with_mandate(mandate)?.with_alpha(pull)
}
