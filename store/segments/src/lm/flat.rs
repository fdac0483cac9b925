//! States and words as plain numbers, which a binding keeps in its caller's arrays.
//!
//! | number of a state | content                                                      |
//! |-------------------|--------------------------------------------------------------|
//! | 0                 | the model's tag                                              |
//! | 1                 | a bit for each live cell                                     |
//! | 2 + 3n to 4 + 3n  | cell n: the halves of its key and its memo, or zeros         |
//!
//! The cells above the last live one are zeros, and so is all of the empty history. States with equal numbers may thus be merged.
//! A dead cell below a live one is kept, as a step of `dash` reads it.

use super::layout::BEAM;
use super::state::{Cell, History};
use super::{LanguageModel, Score, State, WordId};
use crate::plain::grams::MAX_ORDER;

const HEAD: usize = 2;
const CELL: usize = 3;
/// The histories of the usual orders fit a state that is quick to copy.
const FEW_WORDS: usize = 5;
const MAX_WORDS: usize = MAX_ORDER - 1;

/// The numbers in a state of the highest order.
pub const LONGEST_FLAT_STATE: usize = HEAD + CELL * MAX_WORDS;

/// Numbers that are not this model's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Foreign {
    #[error("the state belongs to another model or version")]
    State,
    #[error("{id} is no word id of this model, whose ids are below {bound}")]
    Word { id: i128, bound: u32 },
}

/// Each flat state has [`Self::flat_len`] numbers, and a beam is such states back to back. Other lengths panic.
pub trait FlatStates {
    fn flat_len(&self) -> usize;

    /// The word with this index. An index that no word of the model leads to stands for the unknown word.
    fn word_at(&self, index: impl Into<i128>) -> Result<WordId, Foreign>;

    fn flatten(&self, state: &State, flat: &mut [u32]);

    fn unflatten(&self, flat: &[u32]) -> Result<State, Foreign>;

    /// As [`LanguageModel::advance`].
    fn advance_flat(&self, flat: &mut [u32], word: WordId) -> Result<Score, Foreign>;

    /// As [`LanguageModel::advance_beam`]. `take` gets the index and the score of each word. After an error no state has
    /// moved.
    fn advance_flat_beam(
        &self,
        beam: &mut [u32],
        words: &[WordId],
        take: impl FnMut(usize, Score),
    ) -> Result<(), Foreign>;

    /// The log10 probability of every word after `state`, by index. It is minus infinity at an index that no word leads to.
    fn next_logprobs(&self, state: &State, logprobs: &mut [f32]);
}

#[inline(always)]
fn write_flat(history: &History, flat: &mut [u32]) {
    let (head, cells) = flat.split_at_mut(HEAD);
    head[0] = if history.live == 0 { 0 } else { history.model };
    head[1] = history.live;
    for (level, (numbers, cell)) in cells.as_chunks_mut::<CELL>().0.iter_mut().zip(&history.cells).enumerate() {
        let ones_if_kept = u32::from(history.live >> level != 0).wrapping_neg();
        *numbers = [cell.halves[0], cell.halves[1], cell.memo].map(|number| number & ones_if_kept);
    }
}

impl LanguageModel {
    #[inline(always)]
    fn check_flat(&self, flat: &[u32]) -> Result<(), Foreign> {
        assert_eq!(flat.len(), self.flat_len(), "the length of a state");
        let live = flat[1];
        let is_own = live == 0 || (flat[0] == self.tag && live >> (self.order() - 1) == 0);
        if is_own { Ok(()) } else { Err(Foreign::State) }
    }

    /// `flat` has passed its check.
    #[inline(always)]
    fn read_flat(&self, flat: &[u32], history: &mut History) {
        history.model = self.tag;
        history.live = flat[1];
        for (cell, &[low, high, memo]) in history.cells.iter_mut().zip(flat[HEAD..].as_chunks::<CELL>().0) {
            *cell = Cell { halves: [low, high], memo };
        }
    }

    #[inline(always)]
    fn advance_one_as<const WORDS: usize>(&self, flat: &mut [u32], word: WordId) -> Score {
        let mut state = State::<WORDS>::empty(self.tag);
        self.read_flat(flat, &mut state.0);
        let score = self.advance(&mut state, word);
        write_flat(&state.0, flat);
        score
    }

    fn advance_all_as<const WORDS: usize>(
        &self,
        beam: &mut [u32],
        words: &[WordId],
        mut take: impl FnMut(usize, Score),
    ) {
        let len = self.flat_len();
        let mut states = vec![State::<WORDS>::empty(self.tag); words.len().min(BEAM)];
        let mut histories: Vec<&mut History> = states.iter_mut().map(|state| &mut state.0 as _).collect();
        let mut scores = [Score::default(); BEAM];
        for ((rows, words), first) in beam.chunks_mut(BEAM * len).zip(words.chunks(BEAM)).zip((0..).step_by(BEAM)) {
            let histories = &mut histories[..words.len()];
            for (flat, history) in rows.chunks(len).zip(&mut *histories) {
                self.read_flat(flat, history);
            }
            self.advance_histories(histories, words, &mut scores[..words.len()]);
            for (index, (flat, history)) in rows.chunks_mut(len).zip(&*histories).enumerate() {
                write_flat(history, flat);
                take(first + index, scores[index]);
            }
        }
    }
}

impl FlatStates for LanguageModel {
    #[inline]
    fn flat_len(&self) -> usize {
        HEAD + CELL * (self.order() - 1)
    }

    #[inline]
    fn word_at(&self, index: impl Into<i128>) -> Result<WordId, Foreign> {
        let index = index.into();
        let id = u32::try_from(index).ok().filter(|&id| id < self.words_len);
        let id = id.ok_or(Foreign::Word { id: index, bound: self.words_len })?;
        Ok(if self.has_blank_words() && self.words.is_blank(id) { self.unknown() } else { self.tagged(id) })
    }

    fn flatten(&self, state: &State, flat: &mut [u32]) {
        assert_eq!(flat.len(), self.flat_len(), "the length of a state");
        self.check(&state.0);
        write_flat(&state.0, flat);
    }

    fn unflatten(&self, flat: &[u32]) -> Result<State, Foreign> {
        self.check_flat(flat)?;
        let mut state = self.empty_state();
        self.read_flat(flat, &mut state.0);
        Ok(state)
    }

    #[inline]
    fn advance_flat(&self, flat: &mut [u32], word: WordId) -> Result<Score, Foreign> {
        self.check_flat(flat)?;
        Ok(match self.order() - 1 {
            ..=FEW_WORDS => self.advance_one_as::<FEW_WORDS>(flat, word),
            _ => self.advance_one_as::<MAX_WORDS>(flat, word),
        })
    }

    fn advance_flat_beam(
        &self,
        beam: &mut [u32],
        words: &[WordId],
        take: impl FnMut(usize, Score),
    ) -> Result<(), Foreign> {
        assert_eq!(beam.len(), words.len() * self.flat_len(), "a state for each word");
        beam.chunks(self.flat_len()).try_for_each(|flat| self.check_flat(flat))?;
        match self.order() - 1 {
            ..=FEW_WORDS => self.advance_all_as::<FEW_WORDS>(beam, words, take),
            _ => self.advance_all_as::<MAX_WORDS>(beam, words, take),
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
