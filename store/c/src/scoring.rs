//! Scoring by state, in beams and in batches.

use std::ffi::c_char;

use gramstore_query::Queries;
use gramstore_reader::{Markers, WordId};
use gramstore_segments::lm::FlatStates;

use crate::model::{Model, lm_of};
use crate::pointers::{check_disjoint, filled, item, items, items_mut, place, text};
use crate::status::{Failure, Outcome, Status, guarded};

/// A flag for sentences: start from the empty history, and not from `<s>`.
pub const GRAMSTORE_NO_BOS: u32 = 1;
/// A flag for sentences: do not score `</s>`.
pub const GRAMSTORE_NO_EOS: u32 = 2;
/// A flag for sentences: only split them at white space, even if the model's text was tokenized or lower-cased.
pub const GRAMSTORE_RAW: u32 = 4;

/// What a model says of one word.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Score {
    pub logprob: f32,
    /// The length of the longest listed n-gram that ends in the word.
    pub order: u32,
}

impl Score {
    #[inline(always)]
    fn of(score: gramstore_reader::Score) -> Self {
        Self { logprob: score.logprob, order: score.order }
    }
}

/// Sets a state to the start of a sentence. All zeros are the empty history.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_begin_state(model: *const Model, state: *mut u32) -> Status {
    guarded(|| {
        // SAFETY: the pointer is null or valid.
        let lm = unsafe { lm_of(model) }?;
        // SAFETY: a state has this length.
        lm.flatten(&lm.begin_state(), unsafe { filled("state", state, lm.flat_len(), 0) }?);
        Ok(())
    })
}

/// Scores a word after a state, and moves the state past it. To keep the state, copy it first. `score` must not
/// overlap `state`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_advance(
    model: *const Model,
    state: *mut u32,
    word: u32,
    score: *mut Score,
) -> Status {
    guarded(|| {
        // SAFETY: the pointer is null or valid.
        let lm = unsafe { lm_of(model) }?;
        check_disjoint(("state", state, lm.flat_len()), ("score", score, 1))?;
        // SAFETY: the pointers are valid and disjoint, and a state has this length.
        let (state, score) = unsafe { (items_mut("state", state, lm.flat_len())?, place("score", score)?) };
        score.write(Score::of(lm.advance_flat(state, lm.word_at(word)?)?));
        Ok(())
    })
}

/// Scores one word after each of `count` states, which lie back to back, and moves them in place. This is faster than
/// `gramstore_advance` on each. After a failure no state has moved. `scores` must not overlap `states`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_advance_beam(
    model: *const Model,
    states: *mut u32,
    words: *const u32,
    count: usize,
    scores: *mut Score,
) -> Status {
    guarded(|| {
        // SAFETY: the pointers are null, or valid for `count` items.
        let (lm, ids) = unsafe { (lm_of(model)?, items("words", words, count)?) };
        let states_len = count.saturating_mul(lm.flat_len());
        check_disjoint(("states", states, states_len), ("scores", scores, count))?;
        let words: Vec<WordId> = ids.iter().map(|&id| lm.word_at(id)).collect::<Result<_, _>>()?;
        // SAFETY: the outputs are valid for `count` items and disjoint, and the ids are not read again.
        let states = unsafe { items_mut("states", states, states_len) }?;
        // SAFETY: as above.
        let scores = unsafe { filled("scores", scores, count, Score::default()) }?;
        Ok(lm.advance_flat_beam(states, &words, |index, score| scores[index] = Score::of(score))?)
    })
}

/// The score of every word after a state, by id. `len` must be the model's `vocabulary_size`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_next_scores(
    model: *const Model,
    state: *const u32,
    logprobs: *mut f32,
    len: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the pointer is null or valid.
        let lm = unsafe { lm_of(model) }?;
        if len != lm.vocabulary_len() {
            return Err(Failure::bad_argument(format!(
                "len is {len}, and the model has {} words",
                lm.vocabulary_len()
            )));
        }
        // SAFETY: the pointer is null, or valid for a state's length.
        let state = lm.unflatten(unsafe { items("state", state, lm.flat_len()) }?)?;
        // SAFETY: the pointer is null or valid for `len` items, and the state has been copied.
        lm.next_logprobs(&state, unsafe { filled("logprobs", logprobs, len, 0.0) }?);
        Ok(())
    })
}

/// `lens` is null, or like `sentences` valid for `count` items.
unsafe fn texts<'a>(sentences: *const *const c_char, lens: *const usize, count: usize) -> Outcome<Vec<&'a [u8]>> {
    // SAFETY: the caller vouches for the arrays, and each sentence is valid for its length or up to a NUL.
    unsafe {
        let lens = if lens.is_null() { &[] } else { items("lens", lens, count)? };
        let sentences = items("sentences", sentences, count)?.iter().enumerate();
        sentences.map(|(index, &sentence)| text("a sentence", sentence, lens.get(index).copied())).collect()
    }
}

/// The score of each of `count` sentences, which become tokens as the model's text did. `lens` has their lengths in bytes, or is
/// null if they end in a NUL. A few hundred words are enough for the full speed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_score_batch(
    model: *const Model,
    sentences: *const *const c_char,
    lens: *const usize,
    count: usize,
    flags: u32,
    logprobs: *mut f64,
) -> Status {
    guarded(|| {
        if flags & !(GRAMSTORE_NO_BOS | GRAMSTORE_NO_EOS | GRAMSTORE_RAW) != 0 {
            return Err(Failure::bad_argument(format!("{flags} has a bit that is no flag for sentences")));
        }
        // SAFETY: the pointers are null, or valid for `count` items.
        let (Model(snapshot), sentences) = unsafe { (item("model", model)?, texts(sentences, lens, count)?) };
        let markers = Markers { begin: flags & GRAMSTORE_NO_BOS == 0, end: flags & GRAMSTORE_NO_EOS == 0 };
        let model = Queries::of(snapshot).raw(flags & GRAMSTORE_RAW != 0).model()?;
        let totals = model.logprobs(&sentences, markers);
        // SAFETY: the pointer is null or valid for `count` items, and the sentences are not read again.
        unsafe { filled("logprobs", logprobs, count, 0.0) }?.copy_from_slice(&totals);
        Ok(())
    })
}
