//! When a search has done what it was asked.

use super::search::incumbent::Search;
use super::settings::rounds;

/// What to stop at.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goal {
    Best,
    /// Any feasible portfolio.
    Any,
    /// The local optimum nearest to the start.
    Nearby,
}

/// The rule for stopping early.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub goal: Goal,
    pub gap: f64,
}

impl Target {
    /// A bound that the portfolio refutes has a gap of NaN, which reaches no target.
    pub fn is_reached(self, search: &Search, bound: f64) -> bool {
        (self.goal == Goal::Any && search.best.is_some()) || search.gap(bound) <= self.gap.max(rounds::SMALLEST_GAP)
    }
}
