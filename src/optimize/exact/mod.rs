//! Branch and bound, which raises the lower bound until it meets the best portfolio.
//!
//! `tree` is the search itself, and the rest are kinds of branching for it. `pieces` branches on the pieces of assets and
//! on counts of names, with the dual as its bound. `spatial` divides intervals and pieces on the floor of variance, with a
//! linear programme as its bound. `large_groups` and the fit of given names bring their own kinds.

mod branching;
mod diving;
mod division;
mod expansion;
pub(super) mod neighbourhood;
mod node;
pub(super) mod pieces;
mod queue;
mod shrinking;
pub(super) mod spatial;
pub(super) mod tree;
