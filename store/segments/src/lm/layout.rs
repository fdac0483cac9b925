//! What a layout must do to serve as a language model.

use std::ops::Range;

use super::state::{Cell, History, State};
use crate::cpu::Cpu;
use crate::error::NotListable;
use crate::file::Section;
use crate::plain::grams::Weights;
use crate::scoring::Score;

/// In a batch, marks a token that is not scored: it clears the history and then joins it.
pub(super) const RESET: u32 = 1 << 31;

/// The most pairs of a state and a word that a layout is given at once. Their loads are enough to keep the memory busy.
pub(super) const BEAM: usize = 64;

/// A part of a batch that fits a layout's buffers.
pub(super) struct Chunk {
    /// Where its tokens start, which is early enough for the whole history of the first that it scores.
    pub(super) start: usize,
    pub(super) scored: Range<usize>,
}

/// Cuts `len` tokens into chunks of at most `most`, for a model whose histories have up to `history` words.
#[inline(always)]
pub(super) fn in_chunks(len: usize, most: usize, history: usize) -> impl Iterator<Item = Chunk> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let start = usize::saturating_sub(done, history);
        let scored = done..len.min(start + most);
        done = scored.end;
        (!scored.is_empty()).then_some(Chunk { start, scored })
    })
}

impl Chunk {
    /// Copies the chunk's tokens and then a reset to `buffer`. Returns the number of tokens.
    #[inline(always)]
    pub(super) fn load(&self, tokens: &[u32], buffer: &mut [u32]) -> usize {
        let own = &tokens[self.start..self.scored.end];
        buffer[..own.len()].copy_from_slice(own);
        buffer[own.len()] = RESET;
        own.len()
    }

    /// Copies the chunk's scores from `buffer` to those of the whole batch.
    #[inline(always)]
    pub(super) fn store(&self, buffer: &[Score], scores: &mut [Score]) {
        let own = &buffer[self.scored.start - self.start..self.scored.end - self.start];
        scores[self.scored.clone()].copy_from_slice(own);
    }
}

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

    /// Sets each of `logprobs` to that of the word with its index, as far as a damaged section reaches.
    #[inline(always)]
    pub(super) fn copy_to(&self, logprobs: &mut [f32]) {
        for (logprob, &bytes) in logprobs.iter_mut().zip(self.logprobs.bytes().as_chunks().0) {
            *logprob = f32::from_le_bytes(bytes);
        }
    }
}

pub(super) type Visitor<'a> = dyn FnMut(&[u32], Weights) -> std::io::Result<()> + 'a;

pub(super) trait Layout {
    /// Scores `word` and adds it to the state.
    fn advance(&self, cpu: impl Cpu, state: &mut History, word: u32) -> Score;

    /// Does so for at most [`BEAM`] states, each with its own word.
    fn advance_beam(&self, cpu: impl Cpu, states: &mut [&mut History], words: &[u32], scores: &mut [Score]);

    /// The backoff of the history that a live cell describes.
    fn backoff(&self, level: usize, cell: Cell) -> f32;

    /// Scores a run of sentences. Each starts with a [`RESET`] token, whose word may be out of range
    /// to leave the history empty.
    fn score_batch(&self, cpu: impl Cpu, tokens: &[u32], scores: &mut [Score]);

    /// Scores each word after the same state.
    #[inline(always)]
    fn score_candidates(&self, cpu: impl Cpu, state: &History, words: &[u32], scores: &mut [Score]) {
        let state: State = state.resized();
        let mut copies = Vec::new();
        for (words, scores) in words.chunks(BEAM).zip(scores.chunks_mut(BEAM)) {
            copies.clear();
            copies.resize(words.len(), state);
            let mut states: Vec<&mut History> = copies.iter_mut().map(|copy| &mut copy.0 as _).collect();
            self.advance_beam(cpu, &mut states, words, scores);
        }
    }

    /// The log10 probability of every word after `state`, by id.
    #[inline(always)]
    fn distribution(&self, cpu: impl Cpu, state: &History, logprobs: &mut [f32]) {
        let words: Vec<u32> = (0..logprobs.len() as u32).collect();
        let mut scores = vec![Score::default(); words.len()];
        self.score_candidates(cpu, state, &words, &mut scores);
        for (logprob, score) in logprobs.iter_mut().zip(scores) {
            *logprob = score.logprob;
        }
    }

    /// Visits the n-grams that fit a pattern of ids, blanks included. The pattern is not empty.
    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<std::io::Result<()>, NotListable>;
}
