//! The native part of the Python package. It converts values, lets go of the GIL, and calls `graspfolio::host`.

mod convert;
mod waiting;

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use graspfolio::desk::TradeOptions;
use graspfolio::host::{self, Contender, Plan};
use graspfolio::{Date, Error, cli};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::convert::{
    Handle, PyNote, PyTable, bytes_of, floats, from_python, notes, outcome, raised, table, tables, to_python,
};
use crate::waiting::{Failure, wait};

/// The limit on a script's memory needs it.
#[global_allocator]
static ALLOCATOR: cli::MeteredAllocator = cli::MeteredAllocator;

fn date(text: Option<&str>) -> PyResult<Option<Date>> {
    let parse = |text: &str| {
        text.parse().map_err(|_| raised(Error::new(format!("`{text}` is not a date; write it as 2020-01-31"))))
    };
    text.map(parse).transpose()
}

/// A data set.
#[pyclass(frozen, module = "graspfolio._native")]
struct Data(host::Data);

#[pymethods]
impl Data {
    /// Opens a folder, or the synthetic sample.
    #[staticmethod]
    fn open(py: Python<'_>, folder: Option<PathBuf>) -> PyResult<Self> {
        py.detach(|| host::Data::open(folder.as_deref())).map(Self).map_err(raised)
    }

    /// Opens the Parquet files that `import_prices` gave.
    #[staticmethod]
    fn of_files(py: Python<'_>, files: Vec<(String, Bound<'_, PyBytes>)>) -> PyResult<Self> {
        let files = files.into_iter().map(|(name, bytes)| (name, bytes.as_bytes().to_vec())).collect();
        py.detach(|| host::Data::of_files(files)).map(Self).map_err(raised)
    }

    /// Reads tables in memory.
    #[staticmethod]
    fn of_tables(py: Python<'_>, given: Vec<PyTable<'_>>, said: &str) -> PyResult<Self> {
        let tables = tables(given)?;
        py.detach(|| host::Data::of_tables(tables, said)).map(Self).map_err(raised)
    }

    /// Reads the tables of one date.
    #[staticmethod]
    fn of_one_date(py: Python<'_>, given: Vec<PyTable<'_>>, on: Option<&str>, said: &str) -> PyResult<Self> {
        let tables = tables(given)?;
        let on = date(on)?;
        py.detach(|| host::Data::of_one_date(tables, on, said)).map(Self).map_err(raised)
    }

    /// The rebalance dates.
    fn dates(&self) -> Vec<String> {
        self.0.dates().iter().map(Date::to_string).collect()
    }

    /// What reading the tables found.
    fn notes(&self) -> Vec<PyNote> {
        notes(self.0.notes())
    }

    /// The assets of a history that the importer read, and its rows a year.
    fn history(&self) -> (Vec<String>, Option<f64>) {
        let (assets, per_year) = self.0.history();
        (assets.to_vec(), per_year)
    }

    /// One date's problem, its book, and notes on both.
    fn problem(
        &self,
        py: Python<'_>,
        on: Option<&str>,
        plan: &str,
        holdings: Option<PyTable<'_>>,
    ) -> PyResult<(Handle, Handle, Vec<PyNote>)> {
        let on = date(on)?;
        let holdings = holdings.map(table).transpose()?;
        let today = py.detach(|| host::problem(&self.0, on, &Plan::parse(plan)?, holdings)).map_err(raised)?;
        Ok((Handle(today.problem), Handle(today.book), notes(&today.notes)))
    }
}

/// The names and bytes of files.
type PyFiles<'py> = Vec<(String, Bound<'py, PyBytes>)>;

/// What the program's `import` makes of a table of prices, with its warnings.
#[pyfunction]
fn import_prices<'py>(py: Python<'py>, prices: PyTable<'py>, said: &str) -> PyResult<(PyFiles<'py>, Vec<PyNote>)> {
    let prices = table(prices)?;
    let (files, warnings) = wait(py, None, &Failure::default(), |poll| host::import(prices, said, poll))?;
    Ok((files.into_iter().map(|(name, bytes)| (name, PyBytes::new(py, &bytes))).collect(), notes(&warnings)))
}

/// Whether the mandate of a plan has limits or costs on trades.
#[pyfunction]
fn depends_on_the_book(plan: &str) -> PyResult<bool> {
    Plan::parse(plan).and_then(|plan| plan.depends_on_the_book()).map_err(raised)
}

/// Rejects a table that is too large by its shape.
#[pyfunction]
fn require_room(name: &str, rows: usize, columns: usize) -> PyResult<()> {
    host::require_room(name, rows, columns).map_err(raised)
}

/// A name or path, the text of a script or function, the function, and the settings.
type PyContender = (PathBuf, Option<String>, Option<Py<PyAny>>, Vec<(String, String)>);

fn contender((name, text, function, settings): PyContender, failure: &Failure) -> PyResult<Contender> {
    let label = name.to_string_lossy();
    let (text, function) = match (text, function) {
        (None, _) => return Contender::script(&name, settings).map_err(raised),
        (Some(text), None) => return Ok(Contender::text(&label, &text, settings)),
        (Some(text), Some(function)) => (text, function),
    };
    let failure = failure.clone();
    let call = move |problem| {
        let answer = Python::attach(|py| from_python(&function.bind(py).call1((Handle(problem),))?));
        answer.map_err(|error| failure.keep(error))
    };
    Ok(Contender::function(&label, &text, Arc::new(call), settings))
}

/// Calls a function of scripts, or reads the property `get$NAME`.
#[pyfunction]
fn call<'py>(
    py: Python<'py>,
    name: &str,
    arguments: Vec<Bound<'py, PyAny>>,
    tick: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let arguments = arguments.iter().map(from_python).collect::<PyResult<Vec<_>>>()?;
    to_python(py, wait(py, tick, &Failure::default(), |poll| host::call(name, arguments, poll))?)
}

/// The `risk` of a limit, from a function that takes the bytes of weights and gives a value and the bytes of its slopes.
#[pyfunction]
fn risk_function(function: Py<PyAny>) -> Handle {
    let call = move |py: Python<'_>, weights: &[f64]| {
        let (value, slopes): (f64, Bound<'_, PyBytes>) =
            function.bind(py).call1((bytes_of(py, weights),))?.extract()?;
        PyResult::Ok((value, floats(slopes.as_bytes())))
    };
    Handle(host::risk_function(move |weights| {
        Python::attach(|py| call(py, weights).map_err(|error| error.to_string()))
    }))
}

/// The `scenarios` of a limit, from the bytes of their returns, row by row.
#[pyfunction]
fn scenarios(returns: &[u8], assets: Vec<String>) -> PyResult<Handle> {
    host::scenarios(floats(returns), assets).map(Handle).map_err(raised)
}

/// Back-tests one strategy.
#[pyfunction]
fn backtest<'py>(
    py: Python<'py>,
    data: &Data,
    strategy: PyContender,
    plan: &str,
    holdings: Option<PyTable<'py>>,
    tick: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let failure = Failure::default();
    let strategy = contender(strategy, &failure)?;
    let holdings = holdings.map(table).transpose()?;
    outcome(
        py,
        wait(py, tick, &failure, |poll| host::backtest(&data.0, &strategy, &Plan::parse(plan)?, holdings, poll))?,
    )
}

/// Rebalances many accounts. `place` is the date, and the folder to resume in.
#[pyfunction]
fn rebalance<'py>(
    py: Python<'py>,
    data: &Data,
    strategy: PyContender,
    plan: &str,
    accounts: Option<PyTable<'py>>,
    place: (Option<String>, Option<PathBuf>),
    tick: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let failure = Failure::default();
    let strategy = contender(strategy, &failure)?;
    let accounts = accounts.map(table).transpose()?;
    let (on, out) = (date(place.0.as_deref())?, place.1.as_deref());
    let work =
        |poll: host::Poll| host::rebalance_accounts(&data.0, on, &strategy, &Plan::parse(plan)?, accounts, out, poll);
    outcome(py, wait(py, tick, &failure, work)?)
}

/// Reads one of the Parquet files of such a result.
#[pyfunction]
fn stored_table<'py>(py: Python<'py>, name: &str, bytes: &[u8]) -> PyResult<Bound<'py, PyDict>> {
    outcome(py, py.detach(|| host::stored_table(name, bytes)).map_err(raised)?)
}

/// Scores strategies on the same problems.
#[pyfunction]
fn bench<'py>(
    py: Python<'py>,
    data: &Data,
    strategies: Vec<PyContender>,
    plan: &str,
    holdings: Option<PyTable<'py>>,
    tick: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let failure = Failure::default();
    let strategies =
        strategies.into_iter().map(|strategy| contender(strategy, &failure)).collect::<PyResult<Vec<_>>>()?;
    let holdings = holdings.map(table).transpose()?;
    let work = |poll: host::Poll| {
        host::bench(&data.0, &strategies, &Plan::parse(plan)?, holdings, &|| failure.has_happened(), poll)
    };
    outcome(py, wait(py, tick, &failure, work)?)
}

/// Traces a problem's frontier.
#[pyfunction]
fn frontier<'py>(
    py: Python<'py>,
    problem: &Handle,
    limit: Option<&str>,
    points: usize,
    effort: usize,
    tick: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    outcome(py, wait(py, tick, &Failure::default(), |poll| host::frontier(&problem.0, limit, points, effort, poll))?)
}

/// Plans the trades from a problem's book to these weights.
#[pyfunction]
fn trades<'py>(
    problem: &Handle,
    book: Option<&Handle>,
    weights: &Bound<'py, PyAny>,
    value: Option<f64>,
    lot: Option<f64>,
    max_cash: Option<f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, weights, mut options) = (weights.py(), from_python(weights)?, TradeOptions::default());
    (options.value, options.lot, options.max_cash) = (value, lot, max_cash.unwrap_or(options.max_cash));
    outcome(
        py,
        wait(py, None, &Failure::default(), |poll| {
            host::trades(&problem.0, book.map(|book| &book.0), &weights, options, poll)
        })?,
    )
}

/// How each row of a problem's book was read.
#[pyfunction]
fn reading<'py>(py: Python<'py>, problem: &Handle, book: Option<&Handle>) -> PyResult<Bound<'py, PyDict>> {
    outcome(py, host::reading(&problem.0, book.map(|book| &book.0)).map_err(raised)?)
}

/// The tables and the plan that make a problem again.
#[pyfunction]
fn snapshot<'py>(py: Python<'py>, problem: &Handle, book: Option<&Handle>) -> PyResult<Bound<'py, PyDict>> {
    outcome(py, py.detach(|| host::snapshot(&problem.0, book.map(|book| &book.0))).map_err(raised)?)
}

/// Writes a problem to one file.
#[pyfunction]
fn save_problem(py: Python<'_>, problem: &Handle, path: PathBuf) -> PyResult<()> {
    py.detach(|| host::save_problem(&problem.0, &path)).map_err(raised)
}

/// Reads such a file.
#[pyfunction]
fn load_problem(py: Python<'_>, path: PathBuf) -> PyResult<Handle> {
    py.detach(|| host::load_problem(&path)).map(Handle).map_err(raised)
}

/// Stores files as the program's command of this name does.
#[pyfunction]
fn save(py: Python<'_>, command: &str, folder: PathBuf, files: Vec<(String, Bound<'_, PyBytes>)>) -> PyResult<()> {
    let contents = files.into_iter().map(|(name, bytes)| (name, bytes.as_bytes().to_vec())).collect();
    py.detach(|| host::save(command, &folder, contents)).map_err(raised)
}

/// Runs the program, and gives its exit status. `launcher` starts it again, for its workers.
#[pyfunction]
fn main(py: Python<'_>, launcher: Vec<OsString>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| cli::main_within(launcher, arguments))
}

/// The engine. Use it through the package `graspfolio`.
#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        Data, Handle, backtest, bench, call, depends_on_the_book, frontier, import_prices, load_problem, main, reading,
        rebalance, require_room, risk_function, save, save_problem, scenarios, snapshot, stored_table, trades,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
