//! Runs a query on many texts, from an iterable or an Arrow column, with the GIL released.

use std::num::NonZeroUsize;
use std::thread;

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyMapping};

use crate::arguments::text;
use crate::columns::Column;
use crate::memory::reserve;
use crate::warnings::warn;

/// The bytes of text that each thread of a batch query processes per release of Python's GIL. Reacquiring the GIL may
/// take milliseconds.
const PIECE_BYTES: usize = 1 << 20;
/// The fewest bytes of text that a batch query hands to one thread: less text is processed faster than a thread starts.
const MIN_SHARE_BYTES: usize = 1 << 14;
/// How many items are taken from a Python iterable before their text is read. Taking them in a short loop of their own
/// lets their cache misses overlap.
const FETCH_BATCH_LEN: usize = 64;
/// The most threads that a batch query from Python may use, which bounds the text held in memory at once.
const MAX_THREADS: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// Validates the `threads` keyword and caps it at [`MAX_THREADS`]. `None` means all cores.
pub(crate) fn thread_count(threads: Option<i64>) -> PyResult<NonZeroUsize> {
    let Some(threads) = threads else { return Ok(thread::available_parallelism()?.min(MAX_THREADS)) };
    let count = usize::try_from(threads).ok().and_then(NonZeroUsize::new).map(|count| count.min(MAX_THREADS));
    count.ok_or_else(|| {
        PyValueError::new_err(format!("threads is {threads}; expected 1 or more, or None for all cores"))
    })
}

/// Returns the size that a text counts as when a batch query is divided up: its length plus the size of a slice
/// pointer, so that even empty texts count towards the byte limits.
fn weight(text: &[u8]) -> usize {
    text.len() + size_of::<&[u8]>()
}

/// Divides the texts of a batch query into at most a given number of consecutive slices of about equal size in bytes,
/// one for each thread.
fn shares<'a, 't>(mut texts: &'a [&'t [u8]], threads: NonZeroUsize) -> Vec<&'a [&'t [u8]]> {
    let total: usize = texts.iter().map(|text| weight(text)).sum();
    let wanted = total.div_ceil(threads.get()).max(MIN_SHARE_BYTES);
    let mut shares = Vec::new();
    while !texts.is_empty() {
        let mut taken = 0;
        let mut len = 0;
        while taken < wanted && len < texts.len() {
            taken += weight(texts[len]);
            len += 1;
        }
        shares.extend(texts.split_off(..len));
    }
    shares
}

struct BatchRunner<'py, T, F> {
    py: Python<'py>,
    threads: NonZeroUsize,
    answer: F,
    answers: Vec<T>,
}

impl<T: Send, F: Fn(&[&[u8]]) -> Vec<T> + Sync> BatchRunner<'_, T, F> {
    fn piece_bytes(&self) -> usize {
        PIECE_BYTES * self.threads.get()
    }

    fn take_piece(&mut self, texts: &[&[u8]]) -> PyResult<()> {
        let Self { py, answer, answers, .. } = self;
        let answer = &*answer;
        reserve(answers, texts.len())?;
        let shares = shares(texts, self.threads);
        let Some((own, others)) = shares.split_first() else { return Ok(()) };
        py.detach(|| {
            thread::scope(|scope| {
                let threads: Vec<_> = others.iter().map(|share| scope.spawn(|| answer(share))).collect();
                answers.extend(answer(own));
                for thread in threads {
                    answers.extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
                }
            })
        });
        py.check_signals()
    }

    /// Runs the batch query on every row of an Arrow text column, without copying the text, and collects the answers. A
    /// null row raises `TypeError`.
    fn take_column(&mut self, column: &Column) -> PyResult<()> {
        let mut piece = Vec::new();
        let mut filled = 0;
        for (row, text) in column.texts().enumerate() {
            let text =
                text?.ok_or_else(|| PyTypeError::new_err(format!("row {row} is null; fill or drop such rows")))?;
            piece.push(text);
            filled += weight(text);
            if filled >= self.piece_bytes() {
                self.take_piece(&piece)?;
                piece.clear();
                filled = 0;
            }
        }
        self.take_piece(&piece)
    }

    /// Runs the batch query on every text of a Python iterable, and collects the answers. Borrowing the text without
    /// the GIL is safe, because each item is kept alive until it is answered, and `str` and `bytes` are immutable.
    fn take_iterable(&mut self, texts: &Bound<'_, PyAny>) -> PyResult<()> {
        let mut held = Vec::new();
        let mut filled = 0;
        let mut items = texts.try_iter()?;
        loop {
            let start = held.len();
            for item in items.by_ref().take(FETCH_BATCH_LEN) {
                held.push(item?);
            }
            for item in &held[start..] {
                filled += weight(text(item)?);
            }
            let has_ended = held.len() < start + FETCH_BATCH_LEN;
            if has_ended || filled >= self.piece_bytes() {
                self.take_piece(&held.iter().map(text).collect::<PyResult<Vec<_>>>()?)?;
                held.clear();
                filled = 0;
            }
            if has_ended {
                return Ok(());
            }
        }
    }
}

/// Issues a Python warning if the argument `texts` of a batch query is a mapping from column names to lists, like a
/// batch of a data set, since its keys would be taken for the texts.
fn warn_if_table(texts: &Bound<'_, PyAny>) -> PyResult<()> {
    let py = texts.py();
    if texts.is_instance_of::<PyList>() || texts.cast::<PyMapping>().is_err() {
        return Ok(());
    }
    let first = texts.call_method0("values")?.try_iter()?.next().transpose()?;
    if first.is_some_and(|value| value.is_instance_of::<PyList>()) {
        warn(py, "the keys of this mapping are taken for the texts; if it is a table, pass one of its columns")?;
    }
    Ok(())
}

/// Runs the batch query function `answer` on the texts of a Python iterable or an Arrow column, a chunk at a time, on
/// up to a given number of threads with the GIL released. Returns the results in input order.
pub(crate) fn answer_all<T: Send>(
    texts: &Bound<'_, PyAny>,
    threads: NonZeroUsize,
    answer: impl Fn(&[&[u8]]) -> Vec<T> + Sync,
) -> PyResult<Vec<T>> {
    if text(texts).is_ok() {
        return Err(PyTypeError::new_err("expected a list of texts, not one text"));
    }
    warn_if_table(texts)?;
    let mut answering = BatchRunner { py: texts.py(), threads, answer, answers: Vec::new() };
    match Column::from_python(texts)? {
        Some(column) => answering.take_column(&column)?,
        None => {
            // A broadcast array may be far longer than its answers could be, and would fill the memory bit by bit.
            reserve(&mut answering.answers, texts.len().unwrap_or(0))?;
            answering.take_iterable(texts)?;
        }
    }
    Ok(answering.answers)
}
