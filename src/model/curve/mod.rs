//! Curves: piecewise-linear functions of an asset's weight or trade, whose sums are costs or limits.

pub(crate) mod cost;
pub(crate) mod knots;
pub(crate) mod placing;
pub(crate) mod shape;
pub(crate) mod statement;
