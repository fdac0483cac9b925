//! Scores many tokens one order at a time.

use super::search::{Scores, Searches};
use super::{Lines, Prefix, backoff_of};
use crate::cpu::Cpu;
use crate::lm::layout::{RESET, in_chunks};
use crate::lm::state::{History, ones};
use crate::scoring::Score;

/// Room for `N` tokens.
struct Work<const N: usize> {
    logprobs: [f32; N],
    /// 0 for a reset, so that no n-gram goes on into it.
    orders: [u32; N],
    searches: Searches<N>,
}

impl<const N: usize> Work<N> {
    #[inline(always)]
    fn new() -> Self {
        Self { logprobs: [0.0; N], orders: [0; N], searches: Searches::new() }
    }

    /// Scores the tokens as unigrams, and starts an n-gram at each.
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

    /// Adds each of `words`, whose scores start at `first`, to an n-gram of `level + 1` words. Returns whether any was
    /// searched for.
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
    let mut work = Work::<N>::new();
    for chunk in in_chunks(tokens.len(), N, model.tables.len()) {
        let tokens = &tokens[chunk.start..chunk.scored.end];
        work.start(model, tokens);
        // N-gram `i` starts at token `i`, so its last word is one further on in each order.
        for level in 0..model.tables.len().min(tokens.len()) {
            let goes_on = work.extend(cpu, model, level, &tokens[level + 1..], level + 1);
            if !goes_on {
                break;
            }
        }
        work.write(chunk.scored.start - chunk.start, &mut scores[chunk.scored]);
    }
}

/// Scores each word after the same state.
#[inline(always)]
pub(super) fn score_candidates<const N: usize>(
    cpu: impl Cpu,
    model: &Lines,
    state: &History,
    words: &[u32],
    scores: &mut [Score],
) {
    let mut work = Work::<N>::new();
    for (words, scores) in words.chunks(N).zip(scores.chunks_mut(N)) {
        work.start(model, words);
        for level in ones(state.live) {
            let history = &state.cells[level];
            work.searches.start(words.iter().map(|_| Prefix::of(history)));
            work.searches.backoffs_mut()[..words.len()].fill(backoff_of(history));
            work.extend(cpu, model, level, words, 0);
        }
        work.write(0, scores);
    }
}
