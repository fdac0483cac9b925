//! Batch and candidate scoring for the `line` layout, one order at a time.

use super::search::{Scores, Searches};
use super::{Lines, Prefix, backoff_of};
use crate::cpu::Cpu;
use crate::lm::layout::{RESET, split_into_chunks};
use crate::lm::state::{History, set_bits};
use crate::scoring::Score;

/// Working buffers for scoring up to `N` tokens together in the `line` layout.
struct BatchBuffers<const N: usize> {
    logprobs: [f32; N],
    /// The length of the longest n-gram found so far that ends in each token. It is 0 for a token that starts a
    /// sentence ([`RESET`]), so that no n-gram extends into it.
    orders: [u32; N],
    searches: Searches<N>,
}

impl<const N: usize> BatchBuffers<N> {
    #[inline(always)]
    fn new() -> Self {
        Self { logprobs: [0.0; N], orders: [0; N], searches: Searches::new() }
    }

    /// Gives each token of a batch its unigram score, and makes it the first word of an n-gram that later passes
    /// extend.
    #[inline(always)]
    fn start(&mut self, model: &Lines, tokens: &[u32]) {
        let words = tokens.iter().map(|token| token & !RESET);
        for word in words.clone() {
            model.prefetch_unigram(word);
        }
        self.searches.start(words.clone().map(|word| model.word_as_prefix(word)));
        for (order, token) in self.orders.iter_mut().zip(tokens) {
            *order = (token & RESET == 0).into();
        }
        for ((logprob, backoff), word) in self.logprobs.iter_mut().zip(self.searches.backoffs_mut()).zip(words) {
            let unigram = model.unigram(word);
            *logprob = unigram.logprob;
            *backoff = unigram.backoff;
        }
    }

    /// Extends each n-gram of `level + 1` words by the corresponding word id in the array `words`, and updates the
    /// scores from index `first` on. Returns `false` if no n-gram needed a search.
    #[inline(always)]
    fn extend(&mut self, cpu: impl Cpu, model: &Lines, level: usize, words: &[u32], first: usize) -> bool {
        let length = level as u32 + 2;
        let min_order = if model.is_closed { length - 1 } else { 1 };
        let scores = Scores { logprobs: &mut self.logprobs[first..], orders: &mut self.orders[first..] };
        self.searches.extend(cpu, &model.tables[level], words, scores, length, min_order)
    }

    #[inline(always)]
    fn write(&self, first: usize, scores: &mut [Score]) {
        for ((score, &logprob), &order) in scores.iter_mut().zip(&self.logprobs[first..]).zip(&self.orders[first..]) {
            *score = Score { logprob, order };
        }
    }
}

#[inline(always)]
pub(super) fn score<const N: usize>(cpu: impl Cpu, model: &Lines, tokens: &[u32], scores: &mut [Score]) {
    let mut work = BatchBuffers::<N>::new();
    for chunk in split_into_chunks(tokens.len(), N, model.tables.len()) {
        let tokens = &tokens[chunk.start..chunk.scored.end];
        work.start(model, tokens);
        // N-gram `i` starts at token `i`, so its last word is one further on in each order.
        for level in 0..model.tables.len().min(tokens.len()) {
            let searched_any = work.extend(cpu, model, level, &tokens[level + 1..], level + 1);
            if !searched_any {
                break;
            }
        }
        work.write(chunk.scored.start - chunk.start, &mut scores[chunk.scored]);
    }
}

/// Scores several candidate words after the same scoring state, in chunks of `N` words.
#[inline(always)]
pub(super) fn score_candidates<const N: usize>(
    cpu: impl Cpu,
    model: &Lines,
    state: &History,
    words: &[u32],
    scores: &mut [Score],
) {
    let mut work = BatchBuffers::<N>::new();
    for (words, scores) in words.chunks(N).zip(scores.chunks_mut(N)) {
        work.start(model, words);
        for level in set_bits(state.live) {
            let history = &state.cells[level];
            work.searches.start(words.iter().map(|_| Prefix::from_cell(history)));
            work.searches.backoffs_mut()[..words.len()].fill(backoff_of(history));
            work.extend(cpu, model, level, words, 0);
        }
        work.write(0, scores);
    }
}
