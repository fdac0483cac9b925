//! What a layout must do to serve as a language model.

use super::state::{Score, State};
use crate::cpu::Cpu;
use crate::error::NotListable;
use crate::file::Section;
use crate::grams::Weights;

/// In a batch, marks a token that is not scored: it clears the history and then joins it.
pub(super) const RESET: u32 = 1 << 31;

/// The log10 probability of each word, as `f32`. It is NaN for a word that only longer n-grams list.
#[derive(Clone)]
pub(super) struct Unigrams {
    pub(super) logprobs: Section,
    pub(super) len: u32,
}

impl Unigrams {
    #[inline(always)]
    pub(super) fn prefetch(&self, word: u32) {
        self.logprobs.prefetch(4 * u64::from(word));
    }

    #[inline(always)]
    pub(super) fn score(&self, word: u32) -> Score {
        Score { logprob: self.logprobs.f32(word.into()), order: 1 }
    }
}

pub(super) type Visitor<'a> = dyn FnMut(&[u32], Weights) -> std::io::Result<()> + 'a;

pub(super) trait Layout {
    fn unigrams(&self) -> &Unigrams;

    /// Scores `word` and adds it to the state.
    fn advance(&self, cpu: impl Cpu, state: &mut State, word: u32) -> Score;

    /// The backoff of the history that a live cell describes.
    fn backoff(&self, level: usize, cell: u64) -> f32;

    /// Scores a run of sentences. Each starts with a [`RESET`] token, whose word may be out of range
    /// to leave the history empty.
    #[inline(always)]
    fn score_batch(&self, cpu: impl Cpu, tokens: &[u32], scores: &mut [Score]) {
        let mut state = State::empty(0);
        for (&token, score) in tokens.iter().zip(scores) {
            if token & RESET != 0 {
                state.live = 0;
            }
            if token & !RESET < self.unigrams().len {
                *score = self.advance(cpu, &mut state, token & !RESET);
            }
        }
    }

    /// Scores each word after the same state.
    #[inline(always)]
    fn score_candidates(&self, cpu: impl Cpu, state: &State, words: &[u32], scores: &mut [Score]) {
        for (&word, score) in words.iter().zip(scores) {
            *score = self.advance(cpu, &mut state.clone(), word);
        }
    }

    /// The score of every word after `state`, by id.
    #[inline(always)]
    fn distribution(&self, cpu: impl Cpu, state: &State) -> Vec<Score> {
        let words: Vec<u32> = (0..self.unigrams().len).collect();
        let mut scores = vec![Score::default(); words.len()];
        self.score_candidates(cpu, state, &words, &mut scores);
        scores
    }

    /// Visits the n-grams that fit a pattern of ids, blanks included. The pattern is not empty.
    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<std::io::Result<()>, NotListable>;
}
