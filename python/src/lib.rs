//! The native part of the Python package. It converts values, lets go of the GIL, and calls `graspfolio::host`.

mod convert;
mod waiting;

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use graspfolio::desk::TradeOptions;
use graspfolio::host::{self, Contender, Plan};
use graspfolio::ndarray::ArrayViewMut2;
use graspfolio::{Date, Error, cli};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::convert::{Handle, PyTable, bytes_of, floats, from_python, outcome, raised, tables, to_python};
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

    /// Reads tables in memory. One without dates gets `on`.
    #[staticmethod]
    fn of_tables(py: Python<'_>, given: Vec<PyTable<'_>>, on: Option<&str>) -> PyResult<Self> {
        let (tables, on) = (tables(given)?, date(on)?);
        py.detach(|| host::Data::of_tables(tables, on)).map(Self).map_err(raised)
    }

    /// The rebalance dates.
    fn dates(&self) -> Vec<String> {
        self.0.dates().iter().map(Date::to_string).collect()
    }

    /// One date's problem, and notes on it.
    fn problem(&self, py: Python<'_>, on: Option<&str>, plan: &str) -> PyResult<(Handle, Vec<String>)> {
        let on = date(on)?;
        let (problem, notes) = py.detach(|| self.0.problem(on, &Plan::parse(plan)?)).map_err(raised)?;
        Ok((Handle(problem), notes))
    }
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

/// Back-tests one strategy.
#[pyfunction]
fn backtest<'py>(
    py: Python<'py>,
    data: &Data,
    strategy: PyContender,
    plan: &str,
    tick: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let failure = Failure::default();
    let strategy = contender(strategy, &failure)?;
    outcome(py, wait(py, tick, &failure, |poll| host::backtest(&data.0, &strategy, &Plan::parse(plan)?, poll))?)
}

/// Scores strategies on the same problems.
#[pyfunction]
fn bench<'py>(
    py: Python<'py>,
    data: &Data,
    strategies: Vec<PyContender>,
    plan: &str,
    tick: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let failure = Failure::default();
    let strategies =
        strategies.into_iter().map(|strategy| contender(strategy, &failure)).collect::<PyResult<Vec<_>>>()?;
    let work =
        |poll: host::Poll| host::bench(&data.0, &strategies, &Plan::parse(plan)?, &|| failure.has_happened(), poll);
    outcome(py, wait(py, tick, &failure, work)?)
}

/// Traces a problem's frontier.
#[pyfunction]
fn frontier<'py>(
    py: Python<'py>,
    problem: &Handle,
    points: usize,
    effort: usize,
    tick: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    outcome(py, wait(py, tick, &Failure::default(), |poll| host::frontier(&problem.0, points, effort, poll))?)
}

/// Plans the trades from a problem's book to these weights.
#[pyfunction]
fn trades<'py>(
    problem: &Handle,
    weights: &Bound<'py, PyAny>,
    value: Option<f64>,
    lot: Option<f64>,
    max_cash: Option<f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, weights, mut options) = (weights.py(), from_python(weights)?, TradeOptions::default());
    (options.value, options.lot, options.max_cash) = (value, lot, max_cash.unwrap_or(options.max_cash));
    outcome(py, wait(py, None, &Failure::default(), |poll| host::trades(&problem.0, &weights, options, poll))?)
}

/// The latest date in a table of one column.
#[pyfunction]
fn latest_date(table: PyTable<'_>) -> PyResult<Option<String>> {
    let latest = tables(vec![table])?.into_iter().map(host::latest_date).next().transpose().map_err(raised)?;
    Ok(latest.flatten().map(|date| date.to_string()))
}

/// The tables and the plan that make a problem again.
#[pyfunction]
fn snapshot<'py>(py: Python<'py>, problem: &Handle) -> PyResult<Bound<'py, PyDict>> {
    outcome(py, py.detach(|| host::snapshot(&problem.0)).map_err(raised)?)
}

/// Stores files as the program's command of this name does.
#[pyfunction]
fn save(py: Python<'_>, command: &str, folder: PathBuf, files: Vec<(String, Bound<'_, PyBytes>)>) -> PyResult<()> {
    let contents = files.into_iter().map(|(name, bytes)| (name, bytes.as_bytes().to_vec())).collect();
    py.detach(|| host::save(command, &folder, contents)).map_err(raised)
}

/// The returns of prices that have a row per date and a column per asset.
#[pyfunction]
fn returns_from_prices<'py>(prices: &Bound<'py, PyBytes>, assets: Vec<String>) -> PyResult<Bound<'py, PyAny>> {
    let mut values = floats(prices.as_bytes());
    let shape = (values.len().checked_div(assets.len()).unwrap_or(0), assets.len());
    let table = ArrayViewMut2::from_shape(shape, &mut values)
        .map_err(|cause| raised(Error::new(format!("prices: {cause}"))))?;
    host::returns_from_prices(table).map_err(|(row, column)| {
        raised(Error::new(format!(
            "prices: asset {} has a price of 0 or less in row {}; correct it",
            assets[column],
            row + 1
        )))
    })?;
    Ok(bytes_of(prices.py(), &values))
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
        Data, Handle, backtest, bench, call, frontier, latest_date, main, returns_from_prices, save, snapshot, trades,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
