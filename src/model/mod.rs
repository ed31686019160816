//! The words of the field: a market on one date, its risk, the mandate, and the check that judges a portfolio.

pub(crate) mod calendar;
pub(crate) mod check;
pub(crate) mod concentration;
mod convexity;
pub(crate) mod costs;
pub(crate) mod curve;
pub(crate) mod custom;
pub(crate) mod cuts;
pub(crate) mod execution;
pub(crate) mod exposures;
pub(crate) mod factors;
pub(crate) mod future;
pub(crate) mod history;
pub(crate) mod holdings;
pub(crate) mod keys;
pub(crate) mod limits;
pub(crate) mod mandate;
pub(crate) mod market;
pub(crate) mod measure;
pub(crate) mod presets;
pub(crate) mod problem;
pub(crate) mod range;
pub(crate) mod risk;
mod saved;
pub(crate) mod scenarios;
pub(crate) mod selection;
pub(crate) mod tax;
mod taxed;
pub(crate) mod universe;

/// A calendar day.
pub type Date = chrono::NaiveDate;

/// No alpha, exposure or variance is larger than this. Beyond it, their products could overflow.
pub(crate) const LARGEST_INPUT: f64 = 1e30;

/// A limit holds when it is met within this.
pub const TOLERANCE: f64 = 1e-7;
