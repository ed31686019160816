//! Python's values as the engine's, and back. Numbers cross as the bytes of an array, so that no array library is linked.

use graspfolio::host::{self, Array, Cells, Outcome, Table};
use graspfolio::rhai::{self, Dynamic};
use graspfolio::{Error, ErrorKind};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyByteArray, PyBytes, PyDict, PyFloat, PyInt, PyList, PyString, PyType};

/// Values nest no deeper than this, which also ends a list that holds itself.
const DEEPEST: usize = 32;

/// A value of the engine, such as a problem.
#[pyclass(frozen, module = "graspfolio._native")]
pub struct Handle(pub Dynamic);

/// The package's exception for an error of this kind.
pub fn raised(error: Error) -> PyErr {
    let name = match error.kind() {
        ErrorKind::Usage => "UsageError",
        ErrorKind::Io => "FileError",
        ErrorKind::Mandate => "MandateError",
        ErrorKind::Script => "ScriptError",
        ErrorKind::Solver => "SolverError",
        _ => "DataError",
    };
    let class = |py: Python<'_>| {
        let class = py.import("graspfolio.errors")?.getattr(name)?.cast_into::<PyType>()?;
        Ok(PyErr::from_type(class, error.to_string()))
    };
    Python::attach(class).unwrap_or_else(|other: PyErr| other)
}

fn decoded<const N: usize, T>(bytes: &[u8], decode: fn([u8; N]) -> T) -> Vec<T> {
    bytes.as_chunks().0.iter().map(|&chunk| decode(chunk)).collect()
}

pub fn floats(bytes: &[u8]) -> Vec<f64> {
    decoded(bytes, f64::from_ne_bytes)
}

pub fn bytes_of<'py>(py: Python<'py>, values: &[f64]) -> Bound<'py, PyAny> {
    PyByteArray::new(py, &values.iter().flat_map(|value| value.to_ne_bytes()).collect::<Vec<u8>>()).into_any()
}

/// A table's name and its columns. Each has a name, a kind, its cells, and labels or a time zone.
pub type PyTable<'py> = (String, Vec<(String, String, Bound<'py, PyAny>, Bound<'py, PyAny>)>);

/// Text as Arrow keeps it: all cells in a row, and where each starts, counted from any origin.
fn unpacked(bytes: &[u8], starts: &[i64]) -> PyResult<Array> {
    let damaged = || raised(Error::new("a column of text is damaged; make it again"));
    let text = std::str::from_utf8(bytes).map_err(|_| damaged())?;
    let place = |start: i64| start.wrapping_sub(starts[0]) as usize;
    let cell = |ends: &[i64]| text.get(place(ends[0])..place(ends[1])).map(Some).ok_or_else(damaged);
    Ok(Array::text(starts.windows(2).map(cell).collect::<PyResult<Vec<_>>>()?))
}

fn array(kind: &str, cells: &Bound<'_, PyAny>, more: &Bound<'_, PyAny>) -> PyResult<Array> {
    let bytes = || PyResult::Ok(cells.cast::<PyBytes>()?.as_bytes());
    Ok(match kind {
        "numbers" => Array::Numbers(floats(bytes()?)),
        "coded" => Array::Coded(decoded(bytes()?, i32::from_ne_bytes), more.extract()?),
        "packed" => unpacked(bytes()?, &decoded(more.cast::<PyBytes>()?.as_bytes(), i64::from_ne_bytes))?,
        "moments" => Array::Moments(decoded(bytes()?, i64::from_ne_bytes), more.extract()?),
        _ => {
            let cells: Vec<Option<Bound<'_, PyString>>> = cells.extract()?;
            Array::text(
                cells
                    .iter()
                    .map(|cell| cell.as_ref().map(|text| text.to_str()).transpose())
                    .collect::<PyResult<Vec<_>>>()?,
            )
        }
    })
}

pub fn table((name, columns): PyTable<'_>) -> PyResult<Table> {
    let columns = columns.into_iter().map(|(name, kind, cells, more)| Ok((name, array(&kind, &cells, &more)?)));
    Ok((name, columns.collect::<PyResult<_>>()?))
}

pub fn tables(given: Vec<PyTable<'_>>) -> PyResult<Vec<Table>> {
    given.into_iter().map(table).collect()
}

/// A note's kind and its words.
pub type PyNote = (&'static str, String);

pub fn notes(notes: &[host::Note]) -> Vec<PyNote> {
    notes.iter().map(|note| (note.kind.name(), note.text.clone())).collect()
}

/// Bytes are a vector.
pub fn from_python(value: &Bound<'_, PyAny>) -> PyResult<Dynamic> {
    nested(value, 0)
}

fn nested(value: &Bound<'_, PyAny>, depth: usize) -> PyResult<Dynamic> {
    if depth > DEEPEST {
        return Err(PyTypeError::new_err("the value nests too deeply"));
    }
    Ok(if value.is_none() {
        Dynamic::UNIT
    } else if let Ok(handle) = value.cast::<Handle>() {
        handle.get().0.clone()
    } else if let Ok(flag) = value.cast::<PyBool>() {
        flag.is_true().into()
    } else if value.is_instance_of::<PyInt>() {
        Dynamic::from_int(value.extract()?)
    } else if let Ok(number) = value.cast::<PyFloat>() {
        number.value().into()
    } else if let Ok(text) = value.cast::<PyString>() {
        text.to_str()?.into()
    } else if let Ok(bytes) = value.cast::<PyBytes>() {
        host::vector(floats(bytes.as_bytes()))
    } else if let Ok(items) = value.cast::<PyList>() {
        Dynamic::from_array(items.iter().map(|item| nested(&item, depth + 1)).collect::<PyResult<_>>()?)
    } else if let Ok(entries) = value.cast::<PyDict>() {
        let entry =
            |(key, item): (Bound<'_, PyAny>, _)| Ok((key.extract::<String>()?.into(), nested(&item, depth + 1)?));
        Dynamic::from_map(entries.iter().map(entry).collect::<PyResult<_>>()?)
    } else {
        return Err(PyTypeError::new_err(format!("the engine takes no value of type {}", value.get_type().name()?)));
    })
}

/// A vector becomes a byte array.
pub fn to_python(py: Python<'_>, value: Dynamic) -> PyResult<Bound<'_, PyAny>> {
    if let Some(numbers) = host::numbers(&value) {
        return Ok(bytes_of(py, &numbers));
    }
    match value.type_name() {
        "()" => Ok(py.None().into_bound(py)),
        "bool" => value.cast::<bool>().into_bound_py_any(py),
        "i64" => value.cast::<i64>().into_bound_py_any(py),
        "f64" => value.cast::<f64>().into_bound_py_any(py),
        "string" => value.cast::<rhai::ImmutableString>().as_str().into_bound_py_any(py),
        "array" => {
            let items = value.cast::<rhai::Array>().into_iter().map(|item| to_python(py, item));
            items.collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        "map" => {
            let entries = PyDict::new(py);
            for (key, item) in value.cast::<rhai::Map>() {
                entries.set_item(key.as_str(), to_python(py, item)?)?;
            }
            Ok(entries.into_any())
        }
        _ => Handle(value).into_bound_py_any(py),
    }
}

/// A column's kind and cells. Counts and days cross as floats, with NaN where missing.
fn column(py: Python<'_>, cells: Cells) -> PyResult<(&'static str, Bound<'_, PyAny>)> {
    let known = |values: Vec<Option<f64>>| {
        bytes_of(py, &values.into_iter().map(|value| value.unwrap_or(f64::NAN)).collect::<Vec<_>>())
    };
    Ok(match cells {
        Cells::Numbers(values) => ("numbers", bytes_of(py, &values)),
        Cells::Counts(counts) => ("counts", known(counts.into_iter().map(|count| Some(count? as f64)).collect())),
        Cells::Dates(dates) => {
            ("days", known(dates.into_iter().map(|date| Some(date?.to_epoch_days().into())).collect()))
        }
        Cells::Text(cells) => ("text", cells.into_bound_py_any(py)?),
    })
}

pub fn outcome(py: Python<'_>, outcome: Outcome) -> PyResult<Bound<'_, PyDict>> {
    let (all, tables) = (PyDict::new(py), PyDict::new(py));
    for (name, columns) in outcome.tables {
        let columns = columns.into_iter().map(|(name, cells)| Ok((name, column(py, cells)?)));
        tables.set_item(name, columns.collect::<PyResult<Vec<_>>>()?)?;
    }
    let files = outcome.files.into_iter().map(|(name, bytes)| (name, PyBytes::new(py, &bytes)));
    all.set_item("tables", tables)?;
    all.set_item("files", files.collect::<Vec<_>>())?;
    all.set_item("summary", outcome.summary.to_string())?;
    all.set_item("text", outcome.text)?;
    all.set_item("notes", notes(&outcome.notes))?;
    Ok(all)
}
