//! The engine as another language sees it: plain tables in, and plain tables, text and files out.
//!
//! It is what the Python package is built on, and changes with that. It is no part of the library's promise.

mod accounts;
mod book;
mod data;
mod day;
mod outcome;
mod plan;
mod runs;
mod waiting;

use std::sync::Arc;

use ndarray::Array2;
use rhai::Dynamic;

pub use self::accounts::{rebalance_accounts, stored_table};
pub use self::data::{Array, Data, Files, Table, import, require_room};
pub use self::day::{Today, frontier, load_problem, problem, reading, save_problem, snapshot, trades};
pub use self::outcome::{Outcome, save};
pub use self::plan::Plan;
pub use self::runs::{Contender, Function, backtest, bench};
pub use self::waiting::Poll;
use crate::error::{Error, ErrorKind, Result};
use crate::model::market::Market;
use crate::model::measure::statement::Given;
pub use crate::note::Note;
use crate::script::attachments::{HostFunction, HostScenarios};
use crate::script::bridge::{self, Caller};
pub use crate::store::arrays::Cells;

/// The script functions that may take long, and so must be open to an interruption.
const SLOW: [&str; 11] = [
    "risk_budgets",
    "cluster_order",
    "optimize",
    "polish",
    "least_breach",
    "relaxation",
    "lower_bound",
    "solve_qp",
    "dual_exchange",
    "with_risk",
    "search",
];

/// Calls a function of scripts by its name, or reads the property `get$NAME`.
pub fn call(name: &str, arguments: Vec<Dynamic>, poll: Poll) -> Result<Dynamic> {
    let (caller, deadline) = (Caller::of_this_thread(), waiting::deadline());
    let work = || caller.call(name, arguments, deadline);
    let outcome = if SLOW.contains(&name) { waiting::on_pool(&Default::default(), poll, work) } else { work() };
    outcome.map_err(|error| if name == "with_mandate" { error.of_kind(ErrorKind::Mandate) } else { error })
}

pub fn vector(values: Vec<f64>) -> Dynamic {
    bridge::vector(values)
}

/// A convex function for the `risk` of a limit. Its error is words for the user.
pub fn risk_function(function: impl Fn(&[f64]) -> Result<(f64, Vec<f64>), String> + Send + Sync + 'static) -> Dynamic {
    let failure = |cause: String| Error::new(format!("its function failed: {cause}")).of_kind(ErrorKind::Script);
    let given: HostFunction = Given(Arc::new(move |_: &Market, weights: &[f64]| function(weights).map_err(failure)));
    Dynamic::from(given)
}

/// Returns for the `scenarios` of a limit, row by row, with a column for each of `assets`.
pub fn scenarios(returns: Vec<f64>, assets: Vec<String>) -> Result<Dynamic> {
    let shape = (returns.len() / assets.len().max(1), assets.len());
    let returns =
        Array2::from_shape_vec(shape, returns).map_err(|_| Error::new("the scenarios need a column for each asset"))?;
    let given: HostScenarios = Given(Arc::new((returns, assets)));
    Ok(Dynamic::from(given))
}

/// The numbers of a vector or a mask.
pub fn numbers(value: &Dynamic) -> Option<Vec<f64>> {
    bridge::numbers(value)
}
