//! Flat states: a [`State`] as a row of `u32`, so that the C and Python bindings can keep states in the caller's
//! arrays.
//!
//! | index             | content                                                      |
//! |-------------------|--------------------------------------------------------------|
//! | 0                 | the model's tag                                              |
//! | 1                 | a bit for each live cell                                     |
//! | 2 + 3n to 4 + 3n  | cell n: its key (two halves) and cached value, or zeros      |
//!
//! Cells above the last live one are all zeros, and so is the whole state of the empty history. Callers may therefore
//! merge states whose rows are equal. A dead cell below a live one is kept, because the `dash` layout reads it.

use super::layout::MAX_BEAM_LEN;
use super::state::{Cell, History};
use super::{LanguageModel, Score, State, WordId};
use crate::plain::grams::MAX_ORDER;

/// The number of `u32` at the start of a flattened scoring state: one identifies the model, and one is a bit mask of
/// the history lengths in use.
const HEADER_LEN: usize = 2;
/// The number of `u32` that a flattened scoring state has for each history length: two of key and a cached value.
const CELL_LEN: usize = 3;
/// The longest history, in words, for which a flat state is unpacked into a small `State` instead of a full-sized one.
/// It covers the usual orders, and is quick to copy.
const SMALL_STATE_WORDS: usize = 5;
const MAX_STATE_WORDS: usize = MAX_ORDER - 1;

/// The length of a flat state (a scoring state stored as a row of `u32`) for a model of the highest supported order.
pub const MAX_FLAT_STATE_LEN: usize = HEADER_LEN + CELL_LEN * MAX_STATE_WORDS;

/// The error for a flat state or a word index that does not belong to the model it was passed to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WrongModelError {
    #[error("the state belongs to another model or version")]
    State,
    #[error("{id} is no word id of this model, whose ids are below {bound}")]
    Word { id: i128, bound: u32 },
}

/// Scoring with states that are stored as rows of `u32`.
///
/// A flat state has [`Self::flat_len`] elements, and a beam is a concatenation of flat states. The methods panic on a
/// slice of any other length.
pub trait FlatStates {
    /// Returns the number of `u32` in one flat state of this model, which is a scoring state stored as a row of
    /// integers.
    fn flat_len(&self) -> usize;

    /// Converts a vocabulary index to a word id, or fails if it is out of range. A word that has no unigram becomes
    /// `<unk>`.
    fn word_at(&self, index: impl Into<i128>) -> Result<WordId, WrongModelError>;

    /// Writes the scoring state `state` to the slice `flat` as a row of `u32`, which the caller can keep in its own
    /// arrays.
    fn flatten(&self, state: &State, flat: &mut [u32]);

    /// Converts a row of `u32` that the method `flatten` wrote back to a [`State`], or fails if it belongs to another
    /// model.
    fn unflatten(&self, flat: &[u32]) -> Result<State, WrongModelError>;

    /// Scores `word` after a state that is stored as a row of `u32`, and updates that row in place, like
    /// [`LanguageModel::advance`].
    fn advance_flat(&self, flat: &mut [u32], word: WordId) -> Result<Score, WrongModelError>;

    /// Scores one word after each state in `beam`, a concatenation of rows of `u32`, and updates the rows, like
    /// [`LanguageModel::advance_beam`]. Calls `on_score` with each word's index and score. On error, no state is
    /// changed.
    fn advance_flat_beam(
        &self,
        beam: &mut [u32],
        words: &[WordId],
        on_score: impl FnMut(usize, Score),
    ) -> Result<(), WrongModelError>;

    /// Fills the array `logprobs`, indexed by word id, with the log10 probability of every word after the given scoring
    /// state. A word that has no unigram gets minus infinity.
    fn next_logprobs(&self, state: &State, logprobs: &mut [f32]);
}

#[inline(always)]
fn write_flat(history: &History, flat: &mut [u32]) {
    let (head, cells) = flat.split_at_mut(HEADER_LEN);
    head[0] = if history.live == 0 { 0 } else { history.model };
    head[1] = history.live;
    for (level, (numbers, cell)) in cells.as_chunks_mut::<CELL_LEN>().0.iter_mut().zip(&history.cells).enumerate() {
        let ones_if_kept = u32::from(history.live >> level != 0).wrapping_neg();
        *numbers = [cell.halves[0], cell.halves[1], cell.cached].map(|number| number & ones_if_kept);
    }
}

impl LanguageModel {
    #[inline(always)]
    fn check_flat(&self, flat: &[u32]) -> Result<(), WrongModelError> {
        assert_eq!(flat.len(), self.flat_len(), "the length of a state");
        let live = flat[1];
        let is_valid = live == 0 || (flat[0] == self.tag && live >> (self.order() - 1) == 0);
        if is_valid { Ok(()) } else { Err(WrongModelError::State) }
    }

    /// Unpacks a state that is stored as a row of `u32` into the scoring state `history`. The caller must have
    /// validated the row with [`Self::check_flat`].
    #[inline(always)]
    fn read_flat(&self, flat: &[u32], history: &mut History) {
        history.model = self.tag;
        history.live = flat[1];
        for (cell, &[low, high, cached]) in history.cells.iter_mut().zip(flat[HEADER_LEN..].as_chunks::<CELL_LEN>().0) {
            *cell = Cell { halves: [low, high], cached };
        }
    }

    #[inline(always)]
    fn advance_flat_sized<const WORDS: usize>(&self, flat: &mut [u32], word: WordId) -> Score {
        let mut state = State::<WORDS>::empty(self.tag);
        self.read_flat(flat, &mut state.0);
        let score = self.advance(&mut state, word);
        write_flat(&state.0, flat);
        score
    }

    fn advance_flat_beam_sized<const WORDS: usize>(
        &self,
        beam: &mut [u32],
        words: &[WordId],
        mut on_score: impl FnMut(usize, Score),
    ) {
        let len = self.flat_len();
        let mut states = vec![State::<WORDS>::empty(self.tag); words.len().min(MAX_BEAM_LEN)];
        let mut histories: Vec<&mut History> = states.iter_mut().map(|state| &mut state.0 as _).collect();
        let mut scores = [Score::default(); MAX_BEAM_LEN];
        for ((rows, words), first) in
            beam.chunks_mut(MAX_BEAM_LEN * len).zip(words.chunks(MAX_BEAM_LEN)).zip((0..).step_by(MAX_BEAM_LEN))
        {
            let histories = &mut histories[..words.len()];
            for (flat, history) in rows.chunks(len).zip(&mut *histories) {
                self.read_flat(flat, history);
            }
            self.advance_histories(histories, words, &mut scores[..words.len()]);
            for (index, (flat, history)) in rows.chunks_mut(len).zip(&*histories).enumerate() {
                write_flat(history, flat);
                on_score(first + index, scores[index]);
            }
        }
    }
}

impl FlatStates for LanguageModel {
    #[inline]
    fn flat_len(&self) -> usize {
        HEADER_LEN + CELL_LEN * (self.order() - 1)
    }

    #[inline]
    fn word_at(&self, index: impl Into<i128>) -> Result<WordId, WrongModelError> {
        let index = index.into();
        let id = u32::try_from(index).ok().filter(|&id| id < self.words_len);
        let id = id.ok_or(WrongModelError::Word { id: index, bound: self.words_len })?;
        Ok(if self.has_blank_words() && self.words.is_blank(id) { self.unknown() } else { self.tagged(id) })
    }

    fn flatten(&self, state: &State, flat: &mut [u32]) {
        assert_eq!(flat.len(), self.flat_len(), "the length of a state");
        self.assert_owns_state(&state.0);
        write_flat(&state.0, flat);
    }

    fn unflatten(&self, flat: &[u32]) -> Result<State, WrongModelError> {
        self.check_flat(flat)?;
        let mut state = self.empty_state();
        self.read_flat(flat, &mut state.0);
        Ok(state)
    }

    #[inline]
    fn advance_flat(&self, flat: &mut [u32], word: WordId) -> Result<Score, WrongModelError> {
        self.check_flat(flat)?;
        Ok(match self.order() - 1 {
            ..=SMALL_STATE_WORDS => self.advance_flat_sized::<SMALL_STATE_WORDS>(flat, word),
            _ => self.advance_flat_sized::<MAX_STATE_WORDS>(flat, word),
        })
    }

    fn advance_flat_beam(
        &self,
        beam: &mut [u32],
        words: &[WordId],
        on_score: impl FnMut(usize, Score),
    ) -> Result<(), WrongModelError> {
        assert_eq!(beam.len(), words.len() * self.flat_len(), "a state for each word");
        beam.chunks(self.flat_len()).try_for_each(|flat| self.check_flat(flat))?;
        match self.order() - 1 {
            ..=SMALL_STATE_WORDS => self.advance_flat_beam_sized::<SMALL_STATE_WORDS>(beam, words, on_score),
            _ => self.advance_flat_beam_sized::<MAX_STATE_WORDS>(beam, words, on_score),
        }
        Ok(())
    }

    fn next_logprobs(&self, state: &State, logprobs: &mut [f32]) {
        self.distribution(&state.0, logprobs);
        if self.has_blank_words() {
            for (logprob, _) in logprobs.iter_mut().zip(0..).filter(|&(_, id)| self.words.is_blank(id)) {
                *logprob = f32::NEG_INFINITY;
            }
        }
    }
}
