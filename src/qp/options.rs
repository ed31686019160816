//! What a QP is asked, and what it answers.

use std::sync::Arc;

use crate::model::scenarios::{MeanCvar, Scenarios};
use crate::numeric::deadline::{Cancel, Deadline};

/// What to add to the plain QP.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct QpOptions {
    /// Keep the mandate's turnover limit.
    pub turnover_limit: bool,
    /// Add the mandate's convex charges for trading to the objective: rates per unit, and impact.
    pub turnover_penalty: bool,
    /// Keep the mandate's tracking-error cap.
    pub tracking_error_cap: bool,
    /// Hold only these assets.
    pub names: Option<Vec<usize>>,
    /// Hold each of `names` long, at the mandate's minimum weight or more.
    pub min_weight: bool,
    /// Stay in a convex neighbourhood of this feasible portfolio, in which the whole mandate holds. It implies all
    /// the options above. Where the solver cannot move within the tolerance, the portfolio itself comes back, which
    /// [`QpAnswer::kept_start`] tells.
    pub around: Option<Vec<f64>>,
    /// Replace `α'd` by a blend of its mean and its tail over these scenarios.
    pub scenarios: Option<(Arc<Scenarios>, MeanCvar)>,
    /// Replace `α'd` by its worst case within `α ± these`.
    pub alpha_box: Option<Vec<f64>>,
    /// Fail once this has passed.
    pub deadline: Deadline,
    /// Fail once another thread has cancelled this.
    pub cancel: Option<Cancel>,
}

impl QpOptions {
    /// With everything that `around` implies.
    pub(super) fn spelt_out(&self) -> Self {
        let Some(centre) = &self.around else { return self.clone() };
        let names = Some((0..centre.len()).filter(|&i| centre[i] != 0.0).collect());
        Self {
            names,
            turnover_limit: true,
            turnover_penalty: true,
            tracking_error_cap: true,
            min_weight: true,
            ..self.clone()
        }
    }
}

/// The answer to a QP.
#[derive(Debug, Clone, PartialEq)]
pub enum QpSolution {
    /// The optimal weights.
    Optimal(Vec<f64>),
    /// No weights keep the limits; these keys take part in the solver's proof.
    Infeasible(Vec<String>),
}

/// A solution, and how it came about.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct QpAnswer {
    /// The weights, or why there are none.
    pub solution: QpSolution,
    /// The solver could not move from `around` within the tolerance, so the weights are that portfolio itself.
    pub kept_start: bool,
}
