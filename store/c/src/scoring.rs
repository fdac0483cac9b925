//! Scoring: word by word, in beams, and in batches of sentences.

use std::ffi::c_char;

use gramstore_query::Queries;
use gramstore_reader::{Markers, WordId};
use gramstore_segments::lm::FlatStates;

use crate::model::{Model, borrow_lm};
use crate::pointers::{check_disjoint, input, input_slice, output, output_slice, slice_mut, text};
use crate::status::{CallResult, Failure, Status, catch_errors};

/// A flag for `gramstore_score_batch`: start each sentence from the empty history, instead of from `<s>`.
pub const GRAMSTORE_NO_BOS: u32 = 1;
/// A flag for `gramstore_score_batch`: do not score `</s>` at the end of each sentence.
pub const GRAMSTORE_NO_EOS: u32 = 2;
/// A flag for `gramstore_score_batch`: only split sentences at white space, even if the model's training text was
/// tokenized or lower-cased.
pub const GRAMSTORE_RAW: u32 = 4;

/// The score of one word, given the words before it.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Score {
    /// The log10 probability of the word.
    pub logprob: f32,
    /// The number of words in the longest n-gram of the model that matched, including the scored word.
    pub order: u32,
}

impl From<gramstore_reader::Score> for Score {
    #[inline(always)]
    fn from(score: gramstore_reader::Score) -> Self {
        Self { logprob: score.logprob, order: score.order }
    }
}

/// Initializes `state`, an array of `state_len` elements, to the start of a sentence. To start from the empty history
/// instead, fill the array with zeros.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_begin_state(model: *const Model, state: *mut u32) -> Status {
    catch_errors(|| {
        // SAFETY: the pointer is null or valid.
        let lm = unsafe { borrow_lm(model) }?;
        // SAFETY: a state has this length.
        lm.flatten(&lm.begin_state(), unsafe { output_slice("state", state, lm.flat_len(), 0) }?);
        Ok(())
    })
}

/// Scores the word with the id `word` after `state`, writes the result to `*score`, and updates `state` in place to
/// include the word. To keep the old state, copy it first. `score` must not overlap `state`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_advance(
    model: *const Model,
    state: *mut u32,
    word: u32,
    score: *mut Score,
) -> Status {
    catch_errors(|| {
        // SAFETY: the pointer is null or valid.
        let lm = unsafe { borrow_lm(model) }?;
        check_disjoint(("state", state, lm.flat_len()), ("score", score, 1))?;
        // SAFETY: the pointers are valid and disjoint, and a state has this length.
        let (state, score) = unsafe { (slice_mut("state", state, lm.flat_len())?, output("score", score)?) };
        score.write(Score::from(lm.advance_flat(state, lm.word_at(word)?)?));
        Ok(())
    })
}

/// Advances `count` states by one word each. This is faster than calling `gramstore_advance` on each state.
///
/// `states` holds the states back to back, `count * state_len` elements in all. State `i` is updated in place with
/// `words[i]`, and the score is written to `scores[i]`. On failure no state is changed. `scores` must not overlap
/// `states`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_advance_beam(
    model: *const Model,
    states: *mut u32,
    words: *const u32,
    count: usize,
    scores: *mut Score,
) -> Status {
    catch_errors(|| {
        // SAFETY: the pointers are null, or valid for `count` items.
        let (lm, ids) = unsafe { (borrow_lm(model)?, input_slice("words", words, count)?) };
        let states_len = count.saturating_mul(lm.flat_len());
        check_disjoint(("states", states, states_len), ("scores", scores, count))?;
        let words: Vec<WordId> = ids.iter().map(|&id| lm.word_at(id)).collect::<Result<_, _>>()?;
        // SAFETY: the outputs are valid for `count` items and disjoint, and the ids are not read again.
        let states = unsafe { slice_mut("states", states, states_len) }?;
        // SAFETY: as above.
        let scores = unsafe { output_slice("scores", scores, count, Score::default()) }?;
        Ok(lm.advance_flat_beam(states, &words, |index, score| scores[index] = Score::from(score))?)
    })
}

/// Scores every word of the vocabulary after `state`, and writes the log10 probability of the word `id` to
/// `logprobs[id]`. `len` is the length of `logprobs`, and must equal the model's `vocabulary_size`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_next_scores(
    model: *const Model,
    state: *const u32,
    logprobs: *mut f32,
    len: usize,
) -> Status {
    catch_errors(|| {
        // SAFETY: the pointer is null or valid.
        let lm = unsafe { borrow_lm(model) }?;
        if len != lm.vocabulary_len() {
            return Err(Failure::bad_argument(format!(
                "len is {len}, but the model has {} words",
                lm.vocabulary_len()
            )));
        }
        // SAFETY: the pointer is null, or valid for a state's length.
        let state = lm.unflatten(unsafe { input_slice("state", state, lm.flat_len()) }?)?;
        // SAFETY: the pointer is null or valid for `len` items, and the state has been copied.
        lm.next_logprobs(&state, unsafe { output_slice("logprobs", logprobs, len, 0.0) }?);
        Ok(())
    })
}

/// Borrows `count` sentences. `lens` must hold `count` lengths in bytes, or be null if the sentences are
/// NUL-terminated.
unsafe fn texts<'a>(sentences: *const *const c_char, lens: *const usize, count: usize) -> CallResult<Vec<&'a [u8]>> {
    // SAFETY: the caller guarantees valid arrays, and that each sentence is valid for its length or up to a NUL.
    unsafe {
        let lens = if lens.is_null() { &[] } else { input_slice("lens", lens, count)? };
        let sentences = input_slice("sentences", sentences, count)?.iter().enumerate();
        sentences.map(|(index, &sentence)| text("a sentence", sentence, lens.get(index).copied())).collect()
    }
}

/// Scores `count` sentences, and writes the total log10 probability of `sentences[i]` to `logprobs[i]`. The sentences
/// are tokenized as the model's training text was. A batch of a few hundred words is enough for full speed.
///
/// `lens` holds the sentences' lengths in bytes, or is null if they are NUL-terminated. `flags` is 0, or a bitwise OR
/// of `GRAMSTORE_NO_BOS`, `GRAMSTORE_NO_EOS` and `GRAMSTORE_RAW`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_score_batch(
    model: *const Model,
    sentences: *const *const c_char,
    lens: *const usize,
    count: usize,
    flags: u32,
    logprobs: *mut f64,
) -> Status {
    catch_errors(|| {
        if flags & !(GRAMSTORE_NO_BOS | GRAMSTORE_NO_EOS | GRAMSTORE_RAW) != 0 {
            return Err(Failure::bad_argument(format!("unknown flag for scoring in flags = {flags}")));
        }
        // SAFETY: the pointers are null, or valid for `count` items.
        let (Model(snapshot), sentences) = unsafe { (input("model", model)?, texts(sentences, lens, count)?) };
        let markers = Markers { begin: flags & GRAMSTORE_NO_BOS == 0, end: flags & GRAMSTORE_NO_EOS == 0 };
        let model = Queries::new(snapshot).raw(flags & GRAMSTORE_RAW != 0).model()?;
        let totals = model.logprobs(&sentences, markers);
        // SAFETY: the pointer is null or valid for `count` items, and the sentences are not read again.
        unsafe { output_slice("logprobs", logprobs, count, 0.0) }?.copy_from_slice(&totals);
        Ok(())
    })
}
