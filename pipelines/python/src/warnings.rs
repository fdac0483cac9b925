//! Python's `RuntimeWarning`.

use std::ffi::CString;

use gramstore_query::Monitor;
use pyo3::exceptions::PyRuntimeWarning;
use pyo3::prelude::*;

/// Issues a `RuntimeWarning` at the caller's line. Fails if Python's filters make it an error.
#[cold]
pub(crate) fn warn(py: Python<'_>, message: &str) -> PyResult<()> {
    PyErr::warn(py, &py.get_type::<PyRuntimeWarning>(), &CString::new(message)?, 1)
}

/// Issues a Python `RuntimeWarning` for each warning about queries that a query monitor has collected and not yet
/// reported.
#[inline]
pub(crate) fn issue_warnings(py: Python<'_>, monitor: &Monitor) -> PyResult<()> {
    monitor.take_warnings().into_iter().try_for_each(|warning| warn(py, &warning.to_string()))
}
