//! Batch scoring for the `dash` layout, one history length at a time.
//!
//! The tokens whose history of some length is a state form a list. Each stage is a loop over that
//! list with next to no branches. The arcs that are found give the list for the next length. The loops are
//! short because a long chain of dependent instructions fills the scheduler, which costs a tenth of the speed.
//!
//! Prefetches have loops of their own. One that misses the TLB holds up retirement until its page is
//! found, so they overlap only if many fit in the reorder buffer. Mixed into the stages they were three
//! times as slow under nested paging.

use std::ops::Range;

use super::Dash;
use super::arcs::{Arcs, Candidates, Group, Span};
use super::level::{Level, extend_score_decoded};
use super::offsets::{OpenOffsets, PlainOffsets};
use crate::cpu::Cpu;
use crate::cpu::hashing::extend;
use crate::lm::layout::{RESET, split_into_chunks};
use crate::scoring::Score;
use crate::succinct::fch::PerfectHash;

/// The number of n-gram lookups (a burst) whose prefetches are issued together.
const BURST_LEN: usize = 32;
/// The number of bursts (fixed-size groups of lookups) by which the last stage of the pipelined batch search trails the
/// first.
const PIPELINE_LAG: usize = 3;

/// A pending lookup of a token among the successors of its history of the current length, which is known to be in the
/// model.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    /// The hash of the history, or its word id if the history is a single word.
    pub(super) hash: u64,
    pub(super) position: u32,
    pub(super) word: u32,
}

/// Working buffers for scoring `N` tokens of a batch. `N` is a power of two, so that `index % N` cheaply eliminates
/// bounds checks.
pub(super) struct BatchBuffers<const N: usize> {
    /// The word ids of the part of the batch that is being scored, followed by a [`RESET`] sentinel.
    tokens: [u32; N],
    scores: [Score; N],
    pub(super) entries: [Entry; N],
    /// For each lookup, the index that the perfect hash gives its history. Until that is computed, the position of the
    /// hash parameter (pilot) that it needs.
    states: [u64; N],
    spans: [Span; N],
    backoff_codes: [u32; N],
    backoffs: [f32; N],
    logprobs: [f32; N],
    groups: [Group; N],
    /// For each lookup, the probability code and state flag of the n-gram that was found, or [`Arcs::ABSENT`].
    values: [u64; N],
    /// The indexes of the lookups whose word was not in its overflowed primary bucket, and so may be in a second one.
    remapped: [u16; N],
}

#[inline(always)]
pub(super) fn score<O: OpenOffsets, const N: usize>(
    cpu: impl Cpu,
    model: &Dash<O>,
    tokens: &[u32],
    scores: &mut [Score],
) {
    let mut work = BatchBuffers::<N>::new();
    for chunk in split_into_chunks(tokens.len(), N - 1, model.longer.len() + 1) {
        let len = chunk.load(tokens, &mut work.tokens);
        work.score_chunk(cpu, model, len);
        chunk.store(&work.scores, scores);
    }
}

/// Returns the index range of the fixed-size group of lookups (burst) with the given number, in a list of `len`
/// lookups. The range is empty beyond either end.
#[inline(always)]
fn burst(number: usize, len: usize) -> Range<usize> {
    let start = number.saturating_mul(BURST_LEN).min(len);
    start..len.min(start + BURST_LEN)
}

impl<const N: usize> BatchBuffers<N> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self {
            tokens: [0; N],
            scores: [Score::default(); N],
            entries: [Entry::default(); N],
            states: [0; N],
            spans: [Span::default(); N],
            backoff_codes: [0; N],
            backoffs: [0.0; N],
            logprobs: [0.0; N],
            groups: [Group::default(); N],
            values: [0; N],
            remapped: [0; N],
        }
    }

    #[inline(always)]
    fn score_chunk<O: OpenOffsets>(&mut self, cpu: impl Cpu, model: &Dash<O>, tokens: usize) {
        for &token in &self.tokens[..tokens] {
            model.unigrams.prefetch(token & !RESET);
        }
        let mut len = 0;
        for position in 1..tokens {
            let before = self.tokens[(position - 1) % N] & !RESET;
            let word = self.tokens[position % N];
            self.entries[len % N] = Entry { hash: before.into(), position: position as u32, word };
            len += usize::from((before < model.unigrams.len) & (word & RESET == 0));
        }
        for (score, &token) in self.scores.iter_mut().zip(&self.tokens[..tokens]) {
            *score = model.unigrams.score(token & !RESET);
        }
        let Some(one_word) = &model.one_word else { return };
        self.search_words(cpu, one_word, len);
        for entry in &mut self.entries[..len] {
            entry.hash = extend(model.seed, entry.hash);
        }
        len = self.apply_results(one_word, len, 2);
        for ((states, level), order) in model.longer.iter().zip(3..) {
            self.search_histories(cpu, states, level, len);
            len = self.apply_results(level, len, order);
        }
    }

    /// Runs the first `len` pending lookups, each of which seeks a word among the successors of a one-word history.
    #[inline(always)]
    pub(super) fn search_words(&mut self, cpu: impl Cpu, level: &Level<PlainOffsets>, len: usize) {
        self.search(cpu, level, len, |_| (), |_, word| word);
    }

    /// Runs the first `len` pending lookups, each of which seeks a word among the successors of a history of two or
    /// more words. The perfect hash `states` locates the histories.
    #[inline(always)]
    pub(super) fn search_histories<O: OpenOffsets>(
        &mut self,
        cpu: impl Cpu,
        states: &PerfectHash,
        level: &Level<O>,
        len: usize,
    ) {
        for (pilot, entry) in self.states.iter_mut().zip(&self.entries[..len]) {
            *pilot = states.pilot_of(entry.hash);
        }
        self.search(cpu, level, len, |pilot| states.prefetch_pilot(pilot), |pilot, hash| states.slot_with(hash, pilot));
    }

    /// Returns each of the first `len` lookups with its results: its history's backoff code, and the probability code
    /// and state flag of its n-gram (or `Arcs::ABSENT`).
    #[inline(always)]
    pub(super) fn found(&self, len: usize) -> impl Iterator<Item = (Entry, u32, u64)> {
        (0..len).map(|index| (self.entries[index % N], self.backoff_codes[index % N], self.values[index % N]))
    }

    /// Runs the first `len` pending lookups, each of a word among its history's successors. The stages form a pipeline:
    /// each runs `BURST_LEN` lookups behind the previous one, so that its loads arrive while the others compute.
    #[inline(always)]
    fn search<O: OpenOffsets>(
        &mut self,
        cpu: impl Cpu,
        level: &Level<O>,
        len: usize,
        prefetch_pilot: impl Fn(u64),
        state_of: impl Fn(u64, u64) -> u64,
    ) {
        let arcs = &level.arcs;
        let mut remapped = 0;
        let mut candidates = [Candidates::default(); BURST_LEN];
        for step in 0..len.div_ceil(BURST_LEN) + PIPELINE_LAG {
            for &pilot in &self.states[burst(step, len)] {
                prefetch_pilot(pilot);
            }

            let range = burst(step.wrapping_sub(1), len);
            for (state, entry) in self.states[range.clone()].iter_mut().zip(&self.entries[range.clone()]) {
                *state = state_of(*state, entry.hash);
            }
            for &state in &self.states[range] {
                level.offsets.prefetch(state);
            }

            let range = burst(step.wrapping_sub(2), len);
            let located = self.spans[range.clone()].iter_mut().zip(&mut self.backoff_codes[range.clone()]);
            for ((span, code), &state) in located.zip(&self.states[range.clone()]) {
                let (slots, backoff_code) = level.offsets.locate(cpu, state);
                *span = slots;
                *code = backoff_code as u32;
            }
            let searches = self.spans[range.clone()].iter().zip(&self.entries[range.clone()]);
            for (group, (&span, entry)) in self.groups[range.clone()].iter_mut().zip(searches) {
                *group = arcs.first_group(span, entry.word);
            }
            for &group in &self.groups[range] {
                arcs.prefetch(group);
            }

            let range = burst(step.wrapping_sub(PIPELINE_LAG), len);
            let searches = self.groups[range.clone()].iter().zip(&self.entries[range.clone()]);
            for (candidates, (&group, entry)) in candidates.iter_mut().zip(searches.clone()) {
                *candidates = arcs.candidates(cpu, group, entry.word);
            }
            for (index, (&candidates, (&group, entry))) in range.zip(candidates.iter().zip(searches)) {
                let probe = arcs.confirm(group, entry.word, candidates);
                self.values[index % N] = probe.value;
                self.remapped[remapped % N] = index as u16;
                remapped += usize::from(probe.remapped);
            }
        }

        self.search_second_buckets(cpu, arcs, remapped);
    }

    /// Finishes, in a second bucket, the lookups that missed in an overflowed primary bucket. Their indexes are at the
    /// front of the list `self.remapped`, and the argument `remapped` is their number.
    #[inline(always)]
    fn search_second_buckets(&mut self, cpu: impl Cpu, arcs: &Arcs, remapped: usize) {
        let mut second_reads = 0;
        for next in 0..remapped {
            let index = usize::from(self.remapped[next % N]) % N;
            let (has_seed, second) = arcs.second_group(self.spans[index], self.groups[index], self.entries[index].word);
            self.groups[index] = second;
            self.remapped[second_reads % N] = index as u16;
            second_reads += usize::from(has_seed);
        }
        let indexes = self.remapped[..second_reads].iter().map(|&index| usize::from(index) % N);
        for index in indexes.clone() {
            arcs.prefetch(self.groups[index]);
        }
        for index in indexes {
            self.values[index] = arcs.probe(cpu, self.groups[index], self.entries[index].word).value;
        }
    }

    /// Updates the tokens' scores from the finished lookups, and queues the lookups for histories that are one word
    /// longer. Returns how many it queued.
    #[inline(always)]
    fn apply_results<O>(&mut self, level: &Level<O>, len: usize, order: usize) -> usize {
        let arcs = &level.arcs;
        let mut next = 0;
        for (backoff, &code) in self.backoffs.iter_mut().zip(&self.backoff_codes[..len]) {
            *backoff = level.backoffs.decode(code.into());
        }
        for (logprob, &value) in self.logprobs.iter_mut().zip(&self.values[..len]) {
            *logprob = arcs.logprob(value);
        }
        for (index, &value) in self.values[..len].iter().enumerate() {
            let Entry { hash, position, word } = self.entries[index];
            let score = &mut self.scores[position as usize % N];
            *score = extend_score_decoded(*score, value, self.logprobs[index], self.backoffs[index], order);
            let next_word = self.tokens[(position as usize + 1) % N];
            self.entries[next % N] = Entry { hash: extend(hash, word.into()), position: position + 1, word: next_word };
            next += usize::from(arcs.leads_to_state(value) & (next_word & RESET == 0));
        }
        next
    }
}
