//! What a bound rests on where a limit is a user's own function.

use super::problem::Problem;
use crate::error::Result;

impl Problem {
    /// The names of those limits.
    pub(crate) fn own_functions(&self) -> Vec<String> {
        self.limits().risks.iter().filter(|limit| limit.watched().is_some()).map(|limit| limit.key.clone()).collect()
    }

    /// Gives the error of a limit's own function, if that has failed. Methods that cannot fail, such as
    /// [`check`](Self::check), take its value for NaN from then on.
    pub fn require_working_functions(&self) -> Result<()> {
        self.limits().risks.iter().find_map(|limit| limit.failure()).map_or(Ok(()), Err)
    }

    /// Words for a bound that rests on them.
    pub(crate) fn convexity_caveat(&self) -> Option<String> {
        let names = self.own_functions();
        (!names.is_empty()).then(|| {
            format!(
                "the bound holds if the function of `{}` is convex and its slopes are right",
                names.join("` and of `")
            )
        })
    }

    /// The words for a bound that is withdrawn, since such a function is not convex or this feasible objective is lower.
    pub(crate) fn refutation(&self, bound: f64, objective: f64) -> String {
        let cause = self.limits().refuted_convexity().unwrap_or_else(|| {
            format!("{bound} lies above a feasible portfolio's objective of {objective} and so is wrong")
        });
        format!("no bound is reported, since {cause}")
    }
}
