//! The searches for portfolios.

pub(super) mod floor;
pub(super) mod incumbent;
mod lift;
pub(super) mod rounding;
pub(super) mod subsets;
pub(super) mod swaps;
pub(super) mod tabu;
