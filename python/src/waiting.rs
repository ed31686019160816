//! Work without the GIL that Ctrl-C can still stop.

use std::sync::{Arc, Mutex, MutexGuard};

use graspfolio::host::Poll;
use pyo3::prelude::*;

use crate::convert::raised;

/// The first exception of the Python code that the engine called, which is raised again as it was.
#[derive(Clone, Default)]
pub struct Failure(Arc<Mutex<Option<PyErr>>>);

impl Failure {
    fn slot(&self) -> MutexGuard<'_, Option<PyErr>> {
        self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    /// Gives the engine words for it.
    pub fn keep(&self, error: PyErr) -> String {
        self.slot().get_or_insert(error);
        "the Python function failed".into()
    }

    pub fn has_happened(&self) -> bool {
        self.slot().is_some()
    }
}

/// Runs `work`. Now and then it runs Python's signal handlers, and shows `tick` the steps done and their total.
pub fn wait<T: Send>(
    py: Python<'_>,
    tick: Option<Py<PyAny>>,
    failure: &Failure,
    work: impl FnOnce(Poll) -> graspfolio::Result<T> + Send,
) -> PyResult<T> {
    let mut poll = |done: usize, total: usize| {
        let look = |py: Python<'_>| {
            py.check_signals()?;
            tick.iter().try_for_each(|tick| tick.call1(py, (done, total)).map(drop))
        };
        Python::attach(look).map_err(|error| failure.keep(error)).is_ok()
    };
    let outcome = py.detach(|| work(&mut poll));
    failure.slot().take().map_or_else(|| outcome.map_err(raised), Err)
}
