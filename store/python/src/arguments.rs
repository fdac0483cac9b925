//! Python's values as texts, flags and paths.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

/// The text that is copied out of Python before the GIL is released once. Taking it back may wait for milliseconds.
const PIECE_BYTES: usize = 1 << 20;

/// A `str` as UTF-8, or a `bytes`, without a copy.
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

/// Any value as Python's `if` takes it, since callers of KenLM pass 0 and 1 too.
pub(crate) fn truth(value: &Bound<'_, PyAny>) -> PyResult<bool> {
    value.is_truthy()
}

pub(crate) fn absolute_path(value: &Bound<'_, PyAny>) -> PyResult<PathBuf> {
    let encoded = value.py().import("os")?.call_method1("fsencode", (value,))?;
    Ok(std::path::absolute(OsStr::from_bytes(text(&encoded)?))?)
}

/// Answers the texts of an iterable a piece at a time, without the GIL.
pub(crate) fn answer_all<T: Send>(
    texts: &Bound<'_, PyAny>,
    answer: impl Fn(&[&[u8]], &mut Vec<T>) + Sync,
) -> PyResult<Vec<T>> {
    if text(texts).is_ok() {
        return Err(PyTypeError::new_err("expected a list of texts, not one text"));
    }
    let (mut items, mut answers) = (texts.try_iter()?.peekable(), Vec::new());
    let (mut bytes, mut ranges) = (Vec::new(), Vec::new());
    while let Some(item) = items.next() {
        let start = bytes.len();
        bytes.extend_from_slice(text(&item?)?);
        ranges.push(start..bytes.len());
        if bytes.len() + ranges.len() >= PIECE_BYTES || items.peek().is_none() {
            texts
                .py()
                .detach(|| answer(&ranges.drain(..).map(|range| &bytes[range]).collect::<Vec<_>>(), &mut answers));
            bytes.clear();
            texts.py().check_signals()?;
        }
    }
    Ok(answers)
}
