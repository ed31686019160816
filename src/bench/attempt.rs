//! One run of a strategy on one problem, and the yardstick that all runs on that problem are held against.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::trace::Trace;
use crate::backtest::Strategy;
use crate::backtest::period::Status;
use crate::error::Error;
use crate::model::problem::{Problem, Standing};
use crate::optimize::{OptimizeOptions, best_effort};

/// Three times the optimiser's usual rounds, of which the later are long ones. It sets no clock, so it repeats.
const EFFORT: usize = 24;
const GAP: f64 = 1e-6;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Attempt {
    /// As in a back-test, or `failed`.
    pub status: String,
    pub standing: Option<Standing>,
    pub seconds: Option<f64>,
    /// `(seconds, objective)` of each new best feasible portfolio, the returned one included.
    pub trace: Vec<(f64, f64)>,
    pub error: Option<String>,
    /// The hash of each file that the script imported.
    #[serde(default)]
    pub imports: BTreeMap<String, String>,
}

impl Attempt {
    /// The strategy is judged by the trace's problem, whatever model it declares, since all must solve the same.
    /// One that lasts until `cut_off` was meant to be stopped: it has not failed, and keeps its trace.
    pub fn run(trace: &Trace, strategy: &mut dyn Strategy, cut_off: Option<f64>) -> Self {
        let problem = trace.problem();
        trace.seconds();
        let decided = strategy.rebalance(problem);
        let seconds = trace.seconds();
        let executed = decided.and_then(|mut decision| Ok((decision.execute(problem)?, decision.weights.is_some())));
        let (weights, is_returned) = match executed {
            Ok(outcome) => outcome,
            Err(error) if cut_off.is_some_and(|limit| seconds >= limit) => {
                let status = Status::Held.to_string();
                return Self {
                    status,
                    seconds: Some(seconds),
                    trace: trace.points(),
                    error: None,
                    ..Self::failed(&error)
                };
            }
            Err(error) => return Self { seconds: Some(seconds), ..Self::failed(&error) },
        };
        let status = match (is_returned, problem.check(&weights).feasible()) {
            (false, _) => Status::Held,
            (true, true) => Status::Feasible,
            (true, false) => Status::Violated,
        };
        let (standing, mut points) = (problem.standing(&weights), trace.points());
        if status == Status::Feasible && points.last().is_none_or(|&(_, best)| standing.objective < best) {
            points.push((seconds, standing.objective));
        }
        let standing = Some(standing).filter(|standing| standing.objective.is_finite() && standing.scale.is_finite());
        Self {
            status: status.to_string(),
            standing,
            seconds: Some(seconds),
            trace: points,
            error: None,
            imports: BTreeMap::new(),
        }
    }

    pub fn failed(error: &Error) -> Self {
        Self {
            status: "failed".into(),
            standing: None,
            seconds: None,
            trace: Vec::new(),
            error: Some(error.to_string()),
            imports: BTreeMap::new(),
        }
    }

    /// As if it had returned the best that it had after this many seconds. Its time stays that of the whole run.
    pub fn at(&self, seconds: f64) -> Self {
        if self.seconds.is_none_or(|own| own <= seconds) {
            return self.clone();
        }
        let trace: Vec<(f64, f64)> = self.trace.iter().copied().filter(|&(time, _)| time <= seconds).collect();
        let standing = trace.last().map(|&(_, objective)| Standing { objective, scale: f64::NAN });
        let status = if standing.is_some() { Status::Feasible } else { Status::Held };
        Self { status: status.to_string(), standing, trace, ..self.clone() }
    }

    /// The standing of the returned portfolio, if that is feasible.
    pub fn feasible(&self) -> Option<Standing> {
        self.standing.filter(|_| self.status == Status::Feasible.to_string())
    }
}

/// The best portfolio known for a problem, and a bound.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Yardstick {
    pub best: Option<Standing>,
    pub lower_bound: Option<f64>,
}

impl Yardstick {
    pub fn solve(problem: &Problem, deadline: crate::numeric::deadline::Deadline) -> Self {
        let found =
            best_effort(problem, &OptimizeOptions { effort: EFFORT, gap: GAP, deadline, ..OptimizeOptions::default() });
        let best =
            found.weights.filter(|weights| problem.check(weights).feasible()).map(|weights| problem.standing(&weights));
        Self { best, lower_bound: Some(found.lower_bound).filter(|bound| bound.is_finite()) }
    }

    /// Takes over a better portfolio. A bound that this refutes is withdrawn.
    pub fn learn(&mut self, problem: &Problem, attempt: &Attempt) {
        let is_record = |found: &Standing| self.best.is_none_or(|best| found.objective < best.objective);
        if let Some(found) = attempt.feasible().filter(is_record) {
            self.best = Some(found);
            self.lower_bound = self.lower_bound.and_then(|bound| problem.confirm_bound(found, bound));
        }
    }

    /// `(objective − best)/scale`, with the best portfolio's scale.
    pub fn behind(&self, objective: f64) -> f64 {
        self.best.map_or(0.0, |best| best.share(objective - best.objective))
    }

    /// How far a run was behind after this many seconds; infinite if it had no feasible portfolio yet.
    pub fn behind_at(&self, attempt: &Attempt, seconds: f64) -> f64 {
        let latest = attempt.trace.iter().rfind(|&&(time, _)| time <= seconds);
        latest.map_or(f64::INFINITY, |&(_, objective)| self.behind(objective))
    }
}
