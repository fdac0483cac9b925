//! Converts Python arguments to text, booleans, paths and choices.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use gramstore_query::Choice;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

/// Borrows the text of a Python argument: the contents of a `bytes`, or the UTF-8 of a `str`. Any other type raises
/// `TypeError`.
#[inline]
pub(crate) fn text<'a>(value: &'a Bound<'_, PyAny>) -> PyResult<&'a [u8]> {
    if let Ok(text) = value.cast_exact::<PyString>().or_else(|_| value.cast::<PyString>()) {
        return Ok(text.to_str()?.as_bytes());
    }
    match value.cast::<PyBytes>() {
        Ok(bytes) => Ok(bytes.as_bytes()),
        Err(_) => Err(PyTypeError::new_err(format!("expected str or bytes, not {}", value.get_type().name()?))),
    }
}

/// Returns the Python truth value of any object, since callers of KenLM also pass 0 and 1.
pub(crate) fn truth(value: &Bound<'_, PyAny>) -> PyResult<bool> {
    value.is_truthy()
}

pub(crate) fn absolute_path(value: &Bound<'_, PyAny>) -> PyResult<PathBuf> {
    let encoded = value.py().import("os")?.call_method1("fsencode", (value,))?;
    Ok(std::path::absolute(OsStr::from_bytes(text(&encoded)?))?)
}

/// Parses a Python string argument as the relatedness method or next-word ranking of that `name`. The string `keyword`
/// is the argument's name, for the error message.
pub(crate) fn choice<C: Choice>(keyword: &str, name: &str) -> PyResult<C> {
    C::named(name)
        .ok_or_else(|| PyValueError::new_err(format!("{keyword} is {name:?}; expected {}", C::quoted_names("or"))))
}
