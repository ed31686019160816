//! Equity portfolio construction under a real mandate, scripted in Rhai.
//!
//! A [`Dataset`] hands out each date's [`Market`]. With a [`Mandate`] and the drifted [`Holdings`] that makes a
//! [`Problem`], which a [`Strategy`] turns into weights. A [`Backtest`] walks the dates and keeps the accounts.
//! A [`Script`] is a strategy written in Rhai; every primitive that it calls is also exported here.
//!
//! ```
//! use graspfolio::{Dataset, Mandate, Problem, QpOptions, QpSolution, solve_qp};
//!
//! let data = Dataset::sample()?; // synthetic
//! let problem = Problem::new(data.market(data.dates()[0])?, Mandate::default(), None)?;
//! let QpSolution::Optimal(weights) = solve_qp(&problem, &QpOptions::default())? else { panic!() };
//! assert!(problem.check(&weights).tightest("sector_band").unwrap().holds());
//! # Ok::<(), graspfolio::Error>(())
//! ```

#![warn(missing_docs)]
// Helpers that only the program calls are compiled in a smaller build too.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

// Each group of modules uses only those above it.
mod error;
#[cfg(feature = "store")]
mod note;
mod numeric;
#[cfg(any(feature = "import", feature = "script"))]
mod terminal;
#[cfg(any(feature = "import", feature = "script"))]
mod text;

mod estimate;
mod model;

mod separable;

mod grasp;
mod optimize;
mod qp;

mod backtest;
pub mod baseline;
#[cfg(feature = "store")]
mod bench;

pub mod desk;
#[cfg(feature = "store")]
mod store;

#[cfg(feature = "import")]
mod tabular;

#[cfg(feature = "import")]
pub mod import;
#[cfg(feature = "report")]
mod report;
#[cfg(feature = "script")]
mod script;

#[cfg(feature = "cli")]
mod batch;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod host;

pub use backtest::kpis::Kpis;
pub use backtest::period::{Decision, Period, Status};
pub use backtest::source::{Day, MarketSource, Markets};
pub use backtest::taxes::{PeriodTax, TaxedReturns};
pub use backtest::{Backtest, Run, Strategy};
pub use error::{Error, ErrorKind, Result};
pub use estimate::{Estimator, RiskEstimate};
pub use grasp::exchange::{Exchange, Measures, Move};
pub use grasp::selection::{DesirabilityForm, desirability, ranking, sample_rcl};
pub use grasp::sweep::sweep_dust;
pub use grasp::walk::{Acceptance, Steering, Walk, WalkResult};
pub use model::check::{Check, Reading};
pub use model::curve::cost::Cost;
pub use model::curve::statement::{Argument, Coordinate, Curve, Unit};
pub use model::custom::{Basis, Limit};
pub use model::history::History;
pub use model::holdings::{Holdings, drift, turnover};
pub use model::mandate::Mandate;
pub use model::market::{Column, Market};
pub use model::measure::statement::RiskMeasure;
pub use model::problem::Problem;
pub use model::risk::Risk;
pub use model::scenarios::{MeanCvar, Scenarios, worst_case_alpha};
pub use model::selection::Selection;
pub use model::tax::ledger::{RecentTrade, TaxLot};
pub use model::tax::rules::LotOrder;
pub use model::tax::settlement::{LotSale, Realised};
pub use model::{Date, TOLERANCE};
pub use ndarray;
pub use numeric::deadline::{Cancel, Deadline};
pub use numeric::random::Rng;
pub use numeric::stats::{ranks, z_scores};
pub use optimize::parts;
pub use optimize::{
    FrontierPoint, Log, Observer, OptimizeOptions, Optimum, Progress, Relaxation, Remedy, ShadowPrice, Statistics,
    Stop, for_most_return, frontier, frontier_along, least_breach, optimize, polish, relaxation,
};
pub use qp::{QpAnswer, QpOptions, QpSolution, answer as answer_qp, solve_qp};
#[cfg(feature = "script")]
pub use rhai;
#[cfg(feature = "script")]
pub use script::{
    guard::ScriptLimits, session::ScriptOptions, strategy::Script, strategy::ScriptStrategy, vector::Vector,
};
#[cfg(feature = "store")]
pub use store::{dataset::Dataset, synthetic::Synthetic};
