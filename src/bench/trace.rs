//! The objective of a run's best portfolio against time.

use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use crate::model::problem::Problem;
use crate::numeric::meter;

/// The engine checks, values and times what a strategy reports, so a trace cannot flatter it.
pub(crate) struct Trace {
    problem: Problem,
    /// When the run began, and the time of the engine's own chores before that.
    began: OnceLock<(Instant, Duration)>,
    /// `(seconds, objective)` of each new best feasible portfolio.
    points: Mutex<Vec<(f64, f64)>>,
}

impl Trace {
    pub fn new(problem: &Problem) -> Self {
        Self { problem: problem.clone(), began: OnceLock::new(), points: Mutex::default() }
    }

    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    pub fn is_of(&self, problem: &Problem) -> bool {
        self.problem.is_same(problem)
    }

    /// The time since this was first called. Loading a table on first use is left out, since only one run would pay.
    pub fn seconds(&self) -> f64 {
        let (began, chores) = self.began.get_or_init(|| (Instant::now(), meter::chore_time().0));
        began.elapsed().saturating_sub(meter::chore_time().0 - *chores).as_secs_f64()
    }

    /// Weights count only if they keep the mandate of the problem that is scored.
    pub fn report(&self, weights: &[f64]) {
        if weights.len() == self.problem.size() && self.problem.check(weights).feasible() {
            self.note(self.problem.objective(weights));
        }
    }

    /// The objective of a portfolio that has passed the check.
    pub fn note(&self, objective: f64) {
        let mut points = self.points.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        if objective < points.last().map_or(f64::INFINITY, |&(_, best)| best) {
            meter::unmetered(|| points.push((self.seconds(), objective)));
        }
    }

    pub fn points(&self) -> Vec<(f64, f64)> {
        self.points.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).clone()
    }
}
