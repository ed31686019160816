//! Branch and bound, which raises the lower bound until it meets the best portfolio.
//!
//! `tree` branches on the pieces of assets and on counts of names, with the dual as its bound. `spatial` divides
//! intervals on the floor of variance, with a linear programme as its bound. Work comes in waves of
//! independent nodes whose results are merged in order, so the outcome is the same on any number of threads.

mod branching;
mod division;
mod expansion;
mod frontier;
mod node;
mod shrinking;
pub(super) mod spatial;
pub(super) mod tree;
