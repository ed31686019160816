//! The one kind of answer that every solver gives a script.

use std::sync::Arc;

use super::vector::Vector;
use crate::error::{Error, Result};
use crate::model::problem::Problem;
use crate::optimize::Optimum;
use crate::qp::{QpAnswer, QpSolution};

pub(super) const KEPT_START: &str =
    "`solve_qp` could not move from the portfolio of `around` within the tolerance, and handed it back unchanged";

#[derive(Debug, Clone)]
pub(super) struct Solution {
    pub problem: Problem,
    pub weights: Option<Vector>,
    pub objective: f64,
    /// Without weights, the limits that conflict.
    pub blamed: Vec<String>,
    /// None for a QP.
    pub optimum: Option<Arc<Optimum>>,
    /// Whether a QP handed back the portfolio that it was to stay around.
    pub kept_start: bool,
}

impl Solution {
    pub fn of_qp(problem: &Problem, answer: QpAnswer) -> Self {
        let (weights, blamed) = match answer.solution {
            QpSolution::Optimal(weights) => (Some(weights), Vec::new()),
            QpSolution::Infeasible(blamed) => (None, blamed),
        };
        Self {
            problem: problem.clone(),
            objective: weights.as_ref().map_or(f64::NAN, |weights| problem.objective(weights)),
            weights: weights.map(|weights| Vector::on(problem, weights)),
            blamed,
            optimum: None,
            kept_start: answer.kept_start,
        }
    }

    pub fn of_search(problem: &Problem, optimum: Optimum) -> Self {
        Self {
            problem: problem.clone(),
            weights: optimum.weights.clone().map(|weights| Vector::on(problem, weights)),
            objective: optimum.objective,
            blamed: optimum.conflict.clone(),
            optimum: Some(Arc::new(optimum)),
            kept_start: false,
        }
    }

    pub fn require_weights(&self) -> Result<Vector> {
        self.weights.clone().ok_or_else(|| {
            Error::new(format!("there are no weights: {}; test `.feasible` first", self.note().unwrap_or_default()))
        })
    }

    /// Why there is no portfolio, or what gave way.
    pub fn note(&self) -> Option<String> {
        match &self.optimum {
            Some(optimum) => optimum.trouble(),
            None if self.weights.is_some() => None,
            None => {
                let advice = crate::optimize::advice_on(&self.problem, &self.blamed);
                Some(format!("the QP is infeasible, by {}{advice}", self.blamed.join(" with ")))
            }
        }
    }

    pub fn optimum(&self) -> Result<&Optimum> {
        let fault = "only `optimize` and `polish` give this; for a bound use `problem.lower_bound()`";
        self.optimum.as_deref().ok_or_else(|| Error::new(fault))
    }
}
