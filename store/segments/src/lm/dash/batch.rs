//! Scores a run of tokens one history length at a time.
//!
//! The tokens whose history of some length is a state form a list. Each stage is a loop over that
//! list which has next to no branches and starts the loads of the next stage. The arcs that are found
//! give the list for the next length.

use super::arcs::{Arcs, Group, Probe, Span};
use super::offsets::OpenOffsets;
use super::{Dash, Level, lengthen};
use crate::cpu::Cpu;
use crate::grams::MAX_ORDER;
use crate::hashing::extend;
use crate::lm::layout::RESET;
use crate::lm::state::Score;

/// Tokens in one go. A power of two, so that a remainder proves an index to be in bounds.
const CHUNK: usize = 512;
/// How many entries a load is started before its use.
const AHEAD: usize = 24;

/// A token whose history of the current length is a state.
#[derive(Clone, Copy, Default)]
struct Entry {
    hash: u64,
    /// The history's pilot, and then its state.
    state: u64,
    span: Span,
    group: Group,
    position: u32,
    backoff: f32,
}

struct Work {
    /// One more token follows the chunk's last, which no arc has.
    tokens: [u32; CHUNK],
    scores: [Score; CHUNK],
    entries: [Entry; CHUNK],
    probes: [Probe; CHUNK],
    remapped: [u16; CHUNK],
}

#[inline(always)]
pub(super) fn score<O: OpenOffsets>(cpu: impl Cpu, model: &Dash<O>, tokens: &[u32], scores: &mut [Score]) {
    let mut work = Work {
        tokens: [0; _],
        scores: [Score::default(); _],
        entries: [Entry::default(); _],
        probes: [Probe::default(); _],
        remapped: [0; _],
    };
    let mut done = 0;
    while done < tokens.len() {
        // A chunk starts early enough to see the whole history of its first new token.
        let start = done.saturating_sub((model.longer.len() + 1).min(MAX_ORDER));
        let end = tokens.len().min(start + CHUNK - 1);
        work.tokens[..end - start].copy_from_slice(&tokens[start..end]);
        work.tokens[end - start] = RESET;
        work.score_chunk(cpu, model, end - start);
        scores[done..end].copy_from_slice(&work.scores[done - start..end - start]);
        done = end;
    }
}

impl Work {
    #[inline(always)]
    fn score_chunk<O: OpenOffsets>(&mut self, cpu: impl Cpu, model: &Dash<O>, tokens: usize) {
        for (score, &token) in self.scores.iter_mut().zip(&self.tokens[..tokens]) {
            *score = model.unigrams.score(token & !RESET);
        }
        let Some(words) = &model.words else { return };
        let mut len = 0;
        for position in 1..tokens {
            let word = self.tokens[(position - 1) % CHUNK] & !RESET;
            let entry = &mut self.entries[len % CHUNK];
            (entry.hash, entry.state, entry.position) = (extend(model.seed, word.into()), word.into(), position as u32);
            super::offsets::Locate::prefetch(&words.offsets, word.into());
            len += usize::from((word < model.unigrams.len) & (self.tokens[position % CHUNK] & RESET == 0));
        }
        self.search(cpu, words, len, |state, _| state);
        len = self.settle(&words.arcs, len, 2);

        for ((states, level), order) in model.longer.iter().zip(3..) {
            for entry in &mut self.entries[..len] {
                entry.state = states.pilot_of(entry.hash);
                states.prefetch_pilot(entry.state);
            }
            self.search(cpu, level, len, |pilot, hash| states.slot_with(hash, pilot));
            len = self.settle(&level.arcs, len, order);
        }
    }

    /// Looks for each entry's word among the arcs of its state.
    #[inline(always)]
    fn search<O: OpenOffsets>(
        &mut self,
        cpu: impl Cpu,
        level: &Level<O>,
        len: usize,
        state_of: impl Fn(u64, u64) -> u64,
    ) {
        let (arcs, mut remapped) = (&level.arcs, 0);
        for step in 0..len + 2 * AHEAD {
            if step < len {
                let entry = &mut self.entries[step % CHUNK];
                entry.state = state_of(entry.state, entry.hash);
                level.offsets.prefetch(entry.state);
            }
            if step.wrapping_sub(AHEAD) < len {
                let entry = &mut self.entries[(step - AHEAD) % CHUNK];
                let located = level.locate(cpu, entry.state);
                (entry.span, entry.backoff) = (located.span, located.backoff);
                entry.group = arcs.first_group(located.span, self.tokens[entry.position as usize % CHUNK]);
                arcs.prefetch(entry.group);
            }
            if step >= 2 * AHEAD {
                let index = (step - 2 * AHEAD) % CHUNK;
                let entry = &self.entries[index];
                self.probes[index] = arcs.probe(cpu, entry.group, self.tokens[entry.position as usize % CHUNK]);
                self.remapped[remapped % CHUNK] = index as u16;
                remapped += usize::from(self.probes[index].remapped);
            }
        }

        let mut second_reads = 0;
        for next in 0..remapped {
            let index = self.remapped[next % CHUNK];
            let entry = &mut self.entries[usize::from(index) % CHUNK];
            let (is_named, group) =
                arcs.second_group(entry.span, entry.group, self.tokens[entry.position as usize % CHUNK]);
            entry.group = std::hint::select_unpredictable(is_named, group, entry.group);
            arcs.prefetch(entry.group);
            self.remapped[second_reads % CHUNK] = index;
            second_reads += usize::from(is_named);
        }
        for &index in &self.remapped[..second_reads] {
            let entry = &self.entries[usize::from(index) % CHUNK];
            self.probes[usize::from(index) % CHUNK] =
                arcs.probe(cpu, entry.group, self.tokens[entry.position as usize % CHUNK]);
        }
    }

    /// Takes what was found into the scores, and returns the length of the next list.
    #[inline(always)]
    fn settle(&mut self, arcs: &Arcs, len: usize, order: usize) -> usize {
        let mut next = 0;
        for (index, probe) in self.probes[..len].iter().enumerate() {
            let Entry { hash, position, backoff, .. } = self.entries[index];
            let score = &mut self.scores[position as usize % CHUNK];
            *score = lengthen(*score, arcs, probe, backoff, order);
            let entry = &mut self.entries[next % CHUNK];
            (entry.hash, entry.position) = (extend(hash, self.tokens[position as usize % CHUNK].into()), position + 1);
            let goes_on = self.tokens[(position as usize + 1) % CHUNK] & RESET == 0;
            next += usize::from(probe.found & arcs.leads_to_state(probe.value) & goes_on);
        }
        next
    }
}
