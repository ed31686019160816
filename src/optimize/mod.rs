//! The best portfolio under the whole mandate, with a proven lower bound. `docs/optimizer.md` has the method.

mod block;
mod conflict;
mod curvature;
mod dual;
mod floor;
mod moves;
mod newton;
mod program;
mod risk_view;
mod rounding;
mod shadow;
mod slot;
mod solve;
mod split;
mod support;
mod tabu;
mod tree;

pub use self::conflict::Remedy;
pub use self::shadow::ShadowPrice;
use self::solve::{Goal, Root};
use crate::error::{Result, unknown};
use crate::model::problem::Problem;
use crate::numeric::deadline::Deadline;

/// When to stop, and what to do if the mandate cannot be met.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct OptimizeOptions {
    /// The most rounds of search. More rounds repeat the earlier ones, so they never give a worse answer or bound.
    pub effort: usize,
    /// Stop once the proven gap, as a share of [`Problem::scale`], is this small.
    pub gap: f64,
    /// A portfolio to beat, such as the last date's.
    pub start: Option<Vec<f64>>,
    /// Limits that may give way, the most willing first.
    pub relax: Vec<String>,
    /// Stop once this has passed. Results then vary between runs.
    pub deadline: Deadline,
}

impl Default for OptimizeOptions {
    fn default() -> Self {
        Self { effort: 8, gap: 5e-5, start: None, relax: Vec::new(), deadline: Deadline::default() }
    }
}

/// Why a search ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The portfolio is proved to be within the gap that was asked for.
    GapReached,
    /// The effort ran out first.
    EffortSpent,
    /// The deadline passed first.
    OutOfTime,
    /// It is proved that no portfolio keeps the mandate.
    Impossible,
    /// No portfolio was found, though one may exist.
    NoneFound,
    /// The caller cancelled it first.
    Cancelled,
}

/// What a search found.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Optimum {
    /// A portfolio that passes the check, if one was found.
    pub weights: Option<Vec<f64>>,
    /// Its objective; NaN without one.
    pub objective: f64,
    /// No feasible portfolio has a lower objective.
    pub lower_bound: f64,
    /// `(objective − lower_bound)/scale`; NaN without a portfolio.
    pub gap: f64,
    /// Why the search ended.
    pub stop: Stop,
    /// A price for each limit in force, and each group of a band.
    pub shadow_prices: Vec<ShadowPrice>,
    /// Without a portfolio: limits that cannot hold together, or, if that is not proved, that each stand in the way.
    pub conflict: Vec<String>,
    /// Without a portfolio: moves of a single limit, any one of which lets one be found.
    pub remedies: Vec<Remedy>,
    /// The limits that gave way. If there are any, everything else here is about the mandate with these moves.
    pub relaxed: Vec<Remedy>,
}

impl Optimum {
    fn without_portfolio(stop: Stop, lower_bound: f64) -> Self {
        let (shadow_prices, conflict, remedies, relaxed) = Default::default();
        Self {
            weights: None,
            objective: f64::NAN,
            lower_bound,
            gap: f64::NAN,
            stop,
            shadow_prices,
            conflict,
            remedies,
            relaxed,
        }
    }

    /// In words: why there is no portfolio, or what gave way. None if the mandate was met.
    pub fn trouble(&self) -> Option<String> {
        let list = |moves: &[Remedy], joint: &str| moves.iter().map(Remedy::to_string).collect::<Vec<_>>().join(joint);
        let remedies = match &self.remedies[..] {
            [] => "no single limit makes the difference".into(),
            remedies => format!("a portfolio exists with {}", list(remedies, ", or ")),
        };
        match self.stop {
            _ if self.weights.is_some() => {
                (!self.relaxed.is_empty()).then(|| format!("the mandate was relaxed: {}", list(&self.relaxed, ", ")))
            }
            Stop::Impossible => {
                Some(format!("the mandate is proved impossible, by {}; {remedies}", self.conflict.join(" with ")))
            }
            Stop::OutOfTime => Some("time ran out before a portfolio was found".into()),
            _ => Some(format!("no portfolio was found, though none is proved impossible; {remedies}")),
        }
    }
}

fn search(problem: &Problem, options: &OptimizeOptions, goal: Goal) -> Result<Optimum> {
    options.start.iter().try_for_each(|start| problem.require_finite("the starting portfolio", start))?;
    let mandate = problem.mandate();
    let limits = || mandate.limit_names();
    if let Some(key) = options.relax.iter().find(|key| limits().all(|known| known != *key)) {
        return Err(unknown("limit to relax", key, limits()));
    }
    let mut found = solve::solve(problem, options, goal);
    if found.weights.is_none() && found.stop != Stop::OutOfTime {
        match conflict::relax(problem, options)? {
            Some(relaxed) => found = relaxed,
            None => conflict::explain(problem, options, &mut found)?,
        }
    }
    Ok(found)
}

/// Minimises (14) under every limit of the mandate.
pub fn optimize(problem: &Problem, options: &OptimizeOptions) -> Result<Optimum> {
    search(problem, options, Goal::Best)
}

pub(crate) fn advice_on(_: &Problem, _: &[String]) -> String {
    String::new()
}

/// The same, without the time that it takes to explain a failure.
pub(crate) fn best_effort(problem: &Problem, options: &OptimizeOptions) -> Optimum {
    solve::solve(problem, options, Goal::Best)
}

/// Improves a portfolio by exact weights and by adding, dropping and swapping names, to the nearest local optimum.
/// A feasible one never gets worse. An infeasible one is repaired, with its own names where they suffice.
pub fn polish(problem: &Problem, weights: &[f64], options: &OptimizeOptions) -> Result<Optimum> {
    search(problem, &OptimizeOptions { start: Some(weights.to_vec()), ..options.clone() }, Goal::Nearby)
}

/// The convex relaxation of a problem, in which an asset may be partly held.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Relaxation {
    /// No feasible portfolio has a lower objective.
    pub lower_bound: f64,
    /// Its weights, which may break the limits that are not convex.
    pub weights: Vec<f64>,
    /// What holding each asset adds to the bound, against leaving it out: negative for an asset worth holding,
    /// minus infinity for one that must be held, and infinity for one that may not.
    pub reduced_costs: Vec<f64>,
}

/// Solves the relaxation; none if that proves the mandate impossible.
pub fn relaxation(problem: &Problem, deadline: Deadline) -> Option<Relaxation> {
    let program = program::Program::new(problem);
    let root = Root::solve(&program, deadline)?;
    Some(Relaxation {
        lower_bound: root.solved.bound,
        weights: root.state.weights(problem.size()),
        reduced_costs: root.reduced_costs(&program),
    })
}
