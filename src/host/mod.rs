//! The engine as another language sees it: plain tables in, and plain tables, text and files out.
//!
//! It is what the Python package is built on, and changes with that. It is no part of the library's promise.

mod book;
mod data;
mod day;
mod outcome;
mod plan;
mod runs;
mod waiting;

use rhai::Dynamic;

pub use self::data::{Array, Data, Files, Table, import, require_room};
pub use self::day::{Today, frontier, load_problem, problem, reading, save_problem, snapshot, trades};
pub use self::outcome::{Outcome, save};
pub use self::plan::Plan;
pub use self::runs::{Contender, Function, backtest, bench};
pub use self::waiting::Poll;
use crate::error::{ErrorKind, Result};
pub use crate::note::Note;
use crate::script::bridge::{self, Caller};
pub use crate::store::arrays::Cells;

/// The script functions that may take long, and so must be open to an interruption.
const SLOW: [&str; 9] = [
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

/// The numbers of a vector or a mask.
pub fn numbers(value: &Dynamic) -> Option<Vec<f64>> {
    bridge::numbers(value)
}
