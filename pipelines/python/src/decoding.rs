//! The methods for decoders, on word ids and NumPy arrays. A beam is an array with a flattened state in each row.

use std::num::NonZeroUsize;

use gramstore_reader::{LanguageModel, WordId};
use gramstore_segments::lm::{FlatStates, WrongModelError};
use numpy::{PyArray1, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::{PyIndexError, PyValueError};
use pyo3::prelude::*;

use crate::arrays::{contiguous_copy, empty, map_integers, numpy, typed, writable};
use crate::interrupts::SignalChecker;
use crate::memory::zeros;
use crate::state::{State, guard_query};
use crate::texts::answer_all;

/// The fewest words for which a scoring call releases Python's GIL. For fewer, reacquiring it may take longer than
/// scoring them.
const MIN_WORDS_WITHOUT_GIL: usize = 1 << 12;
/// How many words `advance_beam` and `next_scores` score at once. This bounds the working memory of a call, and its
/// delay after Ctrl-C.
const CHUNK_WORDS: usize = 1 << 14;

pub(crate) fn wrong_model_error(error: WrongModelError) -> PyErr {
    match error {
        WrongModelError::State => PyValueError::new_err(error.to_string()),
        WrongModelError::Word { .. } => PyIndexError::new_err(error.to_string()),
    }
}

fn scoring<T: Send>(py: Python<'_>, words: usize, work: impl FnOnce() -> PyResult<T> + Send) -> PyResult<T> {
    if words < MIN_WORDS_WITHOUT_GIL { guard_query(work) } else { py.detach(|| guard_query(work)) }
}

fn words_in(lm: &LanguageModel, words: &Bound<'_, PyAny>) -> PyResult<Vec<WordId>> {
    map_integers("words", words, |id| lm.word_at(id).map_err(wrong_model_error))
}

fn flattened(lm: &LanguageModel, mut state: State) -> PyResult<Vec<u32>> {
    let mut flat = vec![0; lm.flat_len()];
    lm.flatten(state.bind_to(lm)?, &mut flat);
    Ok(flat)
}

/// A Python argument that holds language model states: one `State` object, a beam (a NumPy array with a state in each
/// row), or one row of a beam.
struct States<'a, 'py> {
    lm: &'a LanguageModel,
    value: &'a Bound<'py, PyAny>,
    /// The number of language model states if the Python argument is a two-dimensional array of them, or `None` if it
    /// is a single state.
    rows: Option<usize>,
}

impl<'a, 'py> States<'a, 'py> {
    fn new(lm: &'a LanguageModel, value: &'a Bound<'py, PyAny>) -> PyResult<Self> {
        numpy(value.py())?;
        if value.is_instance_of::<State>() {
            return Ok(Self { lm, value, rows: None });
        }
        let rows = match *typed::<u32>("a beam, unless it is one State,", value)?.shape() {
            [width] if width == lm.flat_len() => None,
            [rows, width] if width == lm.flat_len() => Some(rows),
            ref shape => {
                let width = lm.flat_len();
                return Err(PyValueError::new_err(format!(
                    "the beam has the shape {shape:?}, and a state of this model is a row of {width} numbers"
                )));
            }
        };
        Ok(Self { lm, value, rows })
    }

    /// Copies the language model states of a Python argument into `beam`, a buffer with one flattened state in each
    /// row. A single state is copied into every row.
    fn copy_to(&self, beam: &mut [u32]) -> PyResult<()> {
        let fill = |beam: &mut [u32], flat: &[u32]| {
            beam.chunks_exact_mut(flat.len().max(1)).for_each(|part| part.copy_from_slice(flat));
        };
        if let Ok(state) = self.value.cast::<State>() {
            fill(beam, &flattened(self.lm, state.try_borrow()?.clone())?);
            return Ok(());
        }
        let array = typed::<u32>("a beam", self.value)?;
        if !array.is_c_contiguous() || !array.is_aligned() {
            return States { value: &contiguous_copy::<u32>(self.value)?, ..*self }.copy_to(beam);
        }
        let array = array
            .try_readonly()
            .map_err(|_| PyValueError::new_err("out overlaps states; it must be states itself or a separate array"))?;
        fill(beam, array.as_slice()?);
        Ok(())
    }
}

pub(crate) fn word_ids<'py>(lm: &LanguageModel, words: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    numpy(words.py())?;
    let look_up = |words: &[&[u8]]| words.iter().map(|word| lm.word_id(word).index() as u32).collect();
    Ok(PyArray1::from_vec(words.py(), answer_all(words, NonZeroUsize::MIN, look_up)?).into_any())
}

pub(crate) fn beam<'py>(
    py: Python<'py>,
    lm: &LanguageModel,
    size: usize,
    state: Option<State>,
) -> PyResult<Bound<'py, PyAny>> {
    let flat = flattened(lm, state.unwrap_or_else(|| State(lm.begin_state())))?;
    let shape = [size, flat.len()];
    let beam = empty::<u32>(py, &shape)?;
    for row in writable::<u32>(&beam, &shape)?.as_slice_mut()?.chunks_exact_mut(flat.len()) {
        row.copy_from_slice(&flat);
    }
    Ok(beam)
}

pub(crate) fn advance_beam<'py>(
    lm: &LanguageModel,
    states: &Bound<'py, PyAny>,
    words: &Bound<'py, PyAny>,
    out: Option<&Bound<'py, PyAny>>,
) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
    let py = states.py();
    let states = States::new(lm, states)?;
    let words = words_in(lm, words)?;
    if let Some(rows) = states.rows.filter(|&rows| rows != words.len()) {
        return Err(PyValueError::new_err(format!("the beam has {rows} states but {} words", words.len())));
    }
    let shape = [words.len(), lm.flat_len()];
    let out = out.map_or_else(|| empty::<u32>(py, &shape), |out| Ok(out.clone()))?;
    let mut written = writable::<u32>(&out, &shape)?;
    let beam = written.as_slice_mut()?;
    if !out.is(states.value) {
        states.copy_to(beam)?;
    }
    let mut logprobs = zeros(words.len())?;
    scoring(py, words.len(), || advance_in_chunks(lm, beam, &words, &mut logprobs))?;
    Ok((PyArray1::from_vec(py, logprobs).into_any(), out))
}

fn advance_in_chunks(lm: &LanguageModel, beam: &mut [u32], words: &[WordId], logprobs: &mut [f32]) -> PyResult<()> {
    // Each chunk checks its own states. Check the later chunks first, so that an error leaves the whole beam unchanged.
    for flat in beam.chunks(lm.flat_len()).skip(CHUNK_WORDS) {
        lm.unflatten(flat).map_err(wrong_model_error)?;
    }
    let mut signals = SignalChecker::default();
    let chunks = beam.chunks_mut(CHUNK_WORDS * lm.flat_len()).zip(words.chunks(CHUNK_WORDS));
    for ((beam, words), logprobs) in chunks.zip(logprobs.chunks_mut(CHUNK_WORDS)) {
        lm.advance_flat_beam(beam, words, |index, score| logprobs[index] = score.logprob).map_err(wrong_model_error)?;
        signals.count_work(words.len())?;
    }
    Ok(())
}

fn score_after(
    lm: &LanguageModel,
    flat: &[u32],
    words: Option<&[WordId]>,
    logprobs: &mut [f32],
    signals: &mut SignalChecker,
) -> PyResult<()> {
    let state = lm.unflatten(flat).map_err(wrong_model_error)?;
    let Some(words) = words else {
        lm.next_logprobs(&state, logprobs);
        return signals.count_work(logprobs.len());
    };
    for (words, logprobs) in words.chunks(CHUNK_WORDS).zip(logprobs.chunks_mut(CHUNK_WORDS)) {
        for (logprob, score) in logprobs.iter_mut().zip(lm.score_candidates(&state, words)) {
            *logprob = score.logprob;
        }
        signals.count_work(words.len())?;
    }
    Ok(())
}

pub(crate) fn next_scores<'py>(
    lm: &LanguageModel,
    states: &Bound<'py, PyAny>,
    words: Option<&Bound<'py, PyAny>>,
    out: Option<&Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let py = states.py();
    let states = States::new(lm, states)?;
    let words = words.map(|words| words_in(lm, words)).transpose()?;
    let width = words.as_ref().map_or(lm.vocabulary_len(), Vec::len);
    let shape = Vec::from_iter(states.rows.into_iter().chain([width]));
    let out = out.map_or_else(|| empty::<f32>(py, &shape), |out| Ok(out.clone()))?;
    let mut beam = zeros(states.rows.unwrap_or(1) * lm.flat_len())?;
    states.copy_to(&mut beam)?;
    let mut written = writable::<f32>(&out, &shape)?;
    let logprobs = written.as_slice_mut()?;
    let len = logprobs.len();
    let mut rows = beam.chunks(lm.flat_len()).zip(logprobs.chunks_mut(width.max(1)));
    let mut signals = SignalChecker::default();
    let score =
        || rows.try_for_each(|(flat, logprobs)| score_after(lm, flat, words.as_deref(), logprobs, &mut signals));
    scoring(py, len, score)?;
    Ok(out)
}
