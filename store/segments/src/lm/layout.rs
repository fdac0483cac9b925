//! The [`Layout`] trait, which every model data structure implements, and the helpers that its implementations share.

use std::ops::Range;

use super::state::{Cell, History, State};
use crate::cpu::Cpu;
use crate::error::NotListable;
use crate::file::Section;
use crate::plain::grams::Weights;
use crate::scoring::Score;

/// The flag bit of a batch token that starts a sentence. Such a token is not scored: it clears the history, and its
/// word becomes the first word of the new history.
pub(super) const RESET: u32 = 1 << 31;

/// The maximum number of (state, word) pairs passed to a layout in one call. This many loads saturate the memory
/// system.
pub(super) const MAX_BEAM_LEN: usize = 64;

/// A range of a batch's tokens that fits in a layout's working buffers.
pub(super) struct Chunk {
    /// The index in the batch of the chunk's first token. It precedes the range `scored` of tokens that the chunk
    /// scores by enough tokens to give the first scored token its full history.
    pub(super) start: usize,
    /// The indexes of the batch tokens whose scores this chunk produces. Its earlier tokens serve only as history.
    pub(super) scored: Range<usize>,
}

/// Splits `len` tokens into overlapping chunks of at most `max_len` tokens, for histories of up to `history` words.
#[inline(always)]
pub(super) fn split_into_chunks(len: usize, max_len: usize, history: usize) -> impl Iterator<Item = Chunk> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let start = usize::saturating_sub(done, history);
        let scored = done..len.min(start + max_len);
        done = scored.end;
        (!scored.is_empty()).then_some(Chunk { start, scored })
    })
}

impl Chunk {
    /// Copies this chunk of a batch's tokens to the working array `buffer`, followed by a [`RESET`] sentinel that ends
    /// the last sentence. Returns the number of tokens without the sentinel.
    #[inline(always)]
    pub(super) fn load(&self, tokens: &[u32], buffer: &mut [u32]) -> usize {
        let chunk = &tokens[self.start..self.scored.end];
        buffer[..chunk.len()].copy_from_slice(chunk);
        buffer[chunk.len()] = RESET;
        chunk.len()
    }

    /// Copies the scores computed for this chunk of tokens from the working array `buffer` to their positions in the
    /// array `scores`, which covers the whole batch.
    #[inline(always)]
    pub(super) fn store(&self, buffer: &[Score], scores: &mut [Score]) {
        let chunk = &buffer[self.scored.start - self.start..self.scored.end - self.start];
        scores[self.scored.clone()].copy_from_slice(chunk);
    }
}

/// The log10 probability of each word, as `f32` by word id. It is NaN for a word that occurs only in longer n-grams.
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

    /// Copies the unigram probabilities to the array `logprobs`, by word id. Stops early if the section is too short,
    /// as after damage.
    #[inline(always)]
    pub(super) fn copy_to(&self, logprobs: &mut [f32]) {
        for (logprob, &bytes) in logprobs.iter_mut().zip(self.logprobs.bytes().as_chunks().0) {
            *logprob = f32::from_le_bytes(bytes);
        }
    }
}

/// A callback that receives the word ids and the weights of each n-gram while a model's stored n-grams are enumerated
/// (as for export).
pub(super) type Visitor<'a> = dyn FnMut(&[u32], Weights) -> std::io::Result<()> + 'a;

/// The queries that a data structure must answer to serve as a language model.
pub(super) trait Layout {
    /// Scores a word after a scoring state, and appends the word to the state's history.
    fn advance(&self, cpu: impl Cpu, state: &mut History, word: u32) -> Score;

    /// Scores each word after the state at the same index, appends the word to that state, and writes the results to
    /// the array `scores`. Takes at most [`MAX_BEAM_LEN`] states.
    fn advance_beam(&self, cpu: impl Cpu, states: &mut [&mut History], words: &[u32], scores: &mut [Score]);

    /// Returns the backoff weight of a history of `level + 1` words, given `cell`, the valid (live) entry that a
    /// scoring state holds for that history.
    fn backoff(&self, level: usize, cell: Cell) -> f32;

    /// Scores concatenated sentences. Each starts with a [`RESET`] token, whose word id may be out of range to start
    /// from the empty history.
    fn score_batch(&self, cpu: impl Cpu, tokens: &[u32], scores: &mut [Score]);

    /// Scores several candidate words after the same scoring state, and writes the results to the array `scores`.
    #[inline(always)]
    fn score_candidates(&self, cpu: impl Cpu, state: &History, words: &[u32], scores: &mut [Score]) {
        let state: State = state.resized();
        let mut copies = Vec::new();
        for (words, scores) in words.chunks(MAX_BEAM_LEN).zip(scores.chunks_mut(MAX_BEAM_LEN)) {
            copies.clear();
            copies.resize(words.len(), state);
            let mut states: Vec<&mut History> = copies.iter_mut().map(|copy| &mut copy.0 as _).collect();
            self.advance_beam(cpu, &mut states, words, scores);
        }
    }

    /// Fills the array `logprobs`, indexed by word id, with the log10 probability of every word after the given scoring
    /// state.
    #[inline(always)]
    fn distribution(&self, cpu: impl Cpu, state: &History, logprobs: &mut [f32]) {
        let words: Vec<u32> = (0..logprobs.len() as u32).collect();
        let mut scores = vec![Score::default(); words.len()];
        self.score_candidates(cpu, state, &words, &mut scores);
        for (logprob, score) in logprobs.iter_mut().zip(scores) {
            *logprob = score.logprob;
        }
    }

    /// Visits the n-grams that match a non-empty pattern of word ids. This includes blanks: entries without a
    /// probability, which exist only as the prefix or suffix of a longer n-gram.
    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<std::io::Result<()>, NotListable>;
}
