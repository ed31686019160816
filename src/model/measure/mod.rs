//! Risks beyond the objective's variance: volatility, the tails of scenarios, and a user's own convex function.
//!
//! Each is convex in the weights, so it lies above its tangent planes. That is all that the optimiser needs of it.

pub(crate) mod function;
pub(crate) mod losses;
pub(crate) mod models;
pub(crate) mod placed;
pub(crate) mod plane;
pub(crate) mod statement;
pub(crate) mod statistic;
