//! When a heuristic has searched enough.

use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::numeric::deadline::Deadline;

/// A search ends as soon as any rule that is set says so.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct StoppingRules {
    /// The most steps.
    pub steps: Option<usize>,
    /// The most steps in a row without a new best portfolio.
    pub patience: Option<usize>,
    /// The proven gap to reach, and the lower bound that it is measured from.
    pub gap: Option<(f64, f64)>,
    /// The most seconds. Results then vary between runs.
    pub seconds: Option<f64>,
}

/// The count of a search's steps and gains.
#[derive(Debug, Clone)]
pub struct Stopping {
    problem: Problem,
    rules: StoppingRules,
    deadline: Deadline,
    steps: usize,
    last_gain: usize,
    /// The violation and the objective of the best portfolio, and its gap if it is feasible.
    best: (f64, f64),
    gap: f64,
}

impl Stopping {
    /// Starts the clock.
    pub fn new(problem: &Problem, rules: StoppingRules) -> Result<Self> {
        if rules.steps.or(rules.patience).is_none() && rules.seconds.is_none() {
            bail!("the search might never end; give it `steps`, `patience` or `seconds`");
        }
        let deadline = rules.seconds.map(Deadline::after).unwrap_or_default();
        let best = (f64::INFINITY, f64::INFINITY);
        Ok(Self { problem: problem.clone(), rules, deadline, steps: 0, last_gain: 0, best, gap: f64::NAN })
    }

    /// The problem that is searched.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The steps begun so far.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// The rule that ends the search now: `steps`, `patience`, `gap` or `seconds`. The clock allows a first step.
    pub fn reason(&self) -> Option<&'static str> {
        let StoppingRules { steps, patience, gap, .. } = self.rules;
        let verdicts = [
            ("gap", gap.is_some_and(|(target, _)| self.gap <= target)),
            ("steps", steps.is_some_and(|most| self.steps >= most)),
            ("patience", patience.is_some_and(|most| self.steps - self.last_gain >= most.max(1))),
            ("seconds", self.steps > 0 && self.deadline.passed()),
        ];
        verdicts.into_iter().find(|&(_, is_due)| is_due).map(|(rule, _)| rule)
    }

    /// Whether to take another step, which it counts.
    pub fn goes_on(&mut self) -> bool {
        let goes_on = self.reason().is_none();
        self.steps += usize::from(goes_on);
        goes_on
    }

    /// Gives whether these weights are the best so far: the least violation, and then the lowest objective.
    pub fn report(&mut self, weights: &[f64]) -> Result<bool> {
        /// A gain of less than this share of the scale is the error of a solve, and does not renew the patience.
        const NOTICEABLE: f64 = 1e-6;
        self.problem.require_finite("the weight", weights)?;
        let (standing, violation) =
            (self.problem.standing(weights), self.problem.check_of_free_assets(weights).violation());
        if (violation, standing.objective) >= self.best {
            return Ok(false);
        }
        if violation < self.best.0 || standing.objective < self.best.1 - NOTICEABLE * standing.scale {
            self.last_gain = self.steps;
        }
        self.best = (violation, standing.objective);
        let bound = self.rules.gap.filter(|_| violation == 0.0).map(|(_, bound)| bound);
        self.gap = bound.map_or(f64::NAN, |bound| self.problem.gap_of(standing, bound));
        Ok(true)
    }
}
