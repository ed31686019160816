//! Taxable accounts: lots, what a trade realises, and wash sales. The solvers see none of it but curves and ranges.

mod curve;
pub(crate) mod ledger;
mod position;
mod queue;
pub(crate) mod rules;
pub(crate) mod settlement;
#[cfg(test)]
mod tests;
pub(crate) mod today;
mod wash;
pub(crate) mod year;

pub(crate) use self::curve::{Lean, MOST_KNOTS};
