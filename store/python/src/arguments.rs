//! Python's values as texts, flags, paths and choices.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use gramstore_query::Choice;
use pyo3::exceptions::{PyTypeError, PyValueError};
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

/// The method or ranking that the value of a keyword names.
pub(crate) fn choice<C: Choice>(keyword: &str, name: &str) -> PyResult<C> {
    C::named(name)
        .ok_or_else(|| PyValueError::new_err(format!("{keyword} is {name:?}; expected {}", C::quoted_names("or"))))
}

/// Texts that were copied out of Python, so that they can be read without the GIL.
#[derive(Default)]
struct Piece {
    bytes: Vec<u8>,
    ranges: Vec<Range<usize>>,
}

impl Piece {
    #[inline]
    fn push(&mut self, text: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(text);
        self.ranges.push(start..self.bytes.len());
    }

    /// Each text counts for a byte more, so that empty ones fill a piece too.
    fn is_full(&self) -> bool {
        self.bytes.len() + self.ranges.len() >= PIECE_BYTES
    }

    fn texts(&self) -> Vec<&[u8]> {
        self.ranges.iter().map(|range| &self.bytes[range.clone()]).collect()
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.ranges.clear();
    }
}

/// Answers the texts of an iterable a piece at a time, without the GIL.
pub(crate) fn answer_all<T: Send>(
    texts: &Bound<'_, PyAny>,
    answer: impl Fn(&[&[u8]]) -> Vec<T> + Sync,
) -> PyResult<Vec<T>> {
    if text(texts).is_ok() {
        return Err(PyTypeError::new_err("expected a list of texts, not one text"));
    }
    let py = texts.py();
    let mut items = texts.try_iter()?.peekable();
    let mut piece = Piece::default();
    let mut answers = Vec::new();
    while let Some(item) = items.next() {
        piece.push(text(&item?)?);
        if piece.is_full() || items.peek().is_none() {
            py.detach(|| answers.extend(answer(&piece.texts())));
            piece.clear();
            py.check_signals()?;
        }
    }
    Ok(answers)
}
