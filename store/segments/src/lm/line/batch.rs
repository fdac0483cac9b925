//! Scores many tokens one order at a time.
//!
//! The n-grams that may be there form a list. Each stage is a loop over it with next to no branches, and the n-grams that
//! are found give the list for the next order.

use std::hint::select_unpredictable;

use super::search::{Hit, Probe, Searches};
use super::table::Table;
use super::{Lines, Prefix, backoff_of};
use crate::cpu::Cpu;
use crate::lm::layout::{RESET, in_chunks};
use crate::lm::state::{History, Score, ones};

/// A token takes its score as the unigram's, and then for each order the backoff of its history or, if it is listed, the
/// n-gram's own. The order of a reset is 0.
struct Work<const N: usize> {
    /// A reset follows the last.
    tokens: [u32; N],
    scores: [Score; N],
    searches: Searches<N>,
}

#[inline(always)]
pub(super) fn score<const N: usize>(cpu: impl Cpu, model: &Lines, tokens: &[u32], scores: &mut [Score]) {
    let mut work = Work::<N> { tokens: [0; N], scores: [Score::default(); N], searches: Searches::new() };
    for chunk in in_chunks(tokens.len(), N - 1, model.tables.len()) {
        let len = chunk.load(tokens, &mut work.tokens);
        work.score_chunk(cpu, model, len);
        chunk.store(&work.scores, scores);
    }
}

/// Gives each token that was found the probability of its n-gram of `length` words, unless that is a blank.
#[inline(always)]
fn take_logprobs<const N: usize>(table: &Table, hits: &[Hit], length: u32, scores: &mut [Score; N]) {
    for hit in hits {
        let logprob = table.records.logprob(hit.code);
        if !logprob.is_nan() {
            scores[hit.ticket as usize % N] = Score { logprob, order: length };
        }
    }
}

/// 0 for the NaN of a history that is no state.
#[inline(always)]
fn or_zero(backoff: f32) -> f32 {
    f32::from_bits(select_unpredictable(backoff.is_nan(), 0, backoff.to_bits()))
}

impl<const N: usize> Work<N> {
    #[inline(always)]
    fn score_chunk(&mut self, cpu: impl Cpu, model: &Lines, tokens: usize) {
        let mut len = self.start(model, tokens);
        for (index, table) in model.tables.iter().enumerate() {
            let length = index as u32 + 2;
            let hits = self.searches.run(cpu, table, len);
            take_logprobs(table, &self.searches.hits[..hits], length, &mut self.scores);
            let Some(next) = model.tables.get(index + 1).filter(|_| hits > 0) else { break };
            len = self.extend(table, next, hits, if model.is_closed { length } else { 1 });
        }
    }

    /// Scores the tokens as unigrams, lists the bigrams to search for, and returns their number.
    #[inline(always)]
    fn start(&mut self, model: &Lines, tokens: usize) -> usize {
        for &token in &self.tokens[..tokens] {
            model.prefetch_unigram(token & !RESET);
        }
        let Some(bigrams) = model.tables.first() else {
            for (score, &token) in self.scores.iter_mut().zip(&self.tokens[..tokens]) {
                *score = Score { logprob: model.unigram(token & !RESET).logprob, order: 1 };
            }
            return 0;
        };
        let mut len = 0;
        let mut before = 0;
        let mut backoff = f32::NAN;
        for (position, (score, &token)) in self.scores.iter_mut().zip(&self.tokens[..tokens]).enumerate() {
            let word = token & !RESET;
            let is_scored = token & RESET == 0;
            let unigram = model.unigram(word);
            *score = Score { logprob: unigram.logprob + or_zero(backoff), order: is_scored.into() };
            self.searches.probes[len % N] = Probe::new(bigrams, model.word_as_prefix(before), word, position as u32);
            len += usize::from(is_scored & !backoff.is_nan());
            before = word;
            backoff = if word < model.unigrams.len { unigram.backoff } else { f32::NAN };
        }
        self.scores[tokens % N].order = 0;
        len
    }

    /// Takes each hit in `table` as the history of the token after it. Lists the n-grams to search for in `next`, which are
    /// those whose token has `least_order` so far, and returns their number.
    #[inline(always)]
    fn extend(&mut self, table: &Table, next: &Table, hits: usize, least_order: u32) -> usize {
        let mut len = 0;
        for &Hit { code, hash, ticket, rank } in &self.searches.hits[..hits] {
            let position = ticket + 1;
            let backoff = table.records.backoff(code);
            let score = &mut self.scores[position as usize % N];
            score.logprob += or_zero(backoff);
            let prefix = Prefix { hash, address: table.placement.address(table.placement.line(hash), rank) };
            self.searches.probes[len % N] = Probe::new(next, prefix, self.tokens[position as usize % N], position);
            len += usize::from(!backoff.is_nan() & (score.order >= least_order));
        }
        len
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
    let mut searches = Searches::<N>::new();
    let mut of_chunk = [Score::default(); N];
    for (words, scores) in words.chunks(N).zip(scores.chunks_mut(N)) {
        for (score, &word) in of_chunk.iter_mut().zip(words) {
            *score = Score { logprob: model.unigram(word).logprob, order: 1 };
        }
        for level in ones(state.live) {
            let table = &model.tables[level];
            let history = state.cells[level];
            let least_order = if model.is_closed { level as u32 + 1 } else { 1 };
            let mut len = 0;
            for ((score, &word), ticket) in of_chunk.iter_mut().zip(words).zip(0..) {
                score.logprob += backoff_of(&history);
                searches.probes[len % N] = Probe::new(table, Prefix::of(&history), word, ticket);
                len += usize::from(score.order >= least_order);
            }
            let hits = searches.run(cpu, table, len);
            take_logprobs(table, &searches.hits[..hits], level as u32 + 2, &mut of_chunk);
        }
        scores.copy_from_slice(&of_chunk[..words.len()]);
    }
}
