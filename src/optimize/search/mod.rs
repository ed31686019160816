//! The searches for portfolios, and the tree that raises the bound.

pub(super) mod floor;
pub(super) mod incumbent;
mod lift;
pub(super) mod rounding;
mod swaps;
pub(super) mod tabu;
pub(super) mod tree;
