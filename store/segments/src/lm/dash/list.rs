//! Lists the n-grams that match a pattern, in word id order, by following the arcs from each first word.

use std::io;

use super::Dash;
use super::arcs::Arcs;
use super::level::StateView;
use super::offsets::OpenOffsets;
use crate::cpu::{Cpu, Scalar, dispatch};
use crate::lm::layout::Visitor;
use crate::plain::grams::Weights;

/// The number of n-grams that are looked up together as histories while a model's stored n-grams are enumerated (as for
/// export), so that their cache misses overlap.
const RUN_LEN: usize = 128;

/// A buffer of n-grams of the same length, which are visited or extended together while a model's stored n-grams are
/// enumerated (as for export).
#[derive(Default)]
struct Run {
    /// The word ids of the n-grams, concatenated.
    words: Vec<u32>,
    logprobs: Vec<f32>,
    /// For each n-gram, the key (hash or word id) by which it is looked up as a history, or `None` if it has neither
    /// successors nor a backoff.
    cells: Vec<Option<u64>>,
}

impl Run {
    fn push(&mut self, prefix: &[u32], word: u32, logprob: f32, cell: Option<u64>) {
        self.words.extend(prefix.iter().chain([&word]));
        self.logprobs.push(logprob);
        self.cells.push(cell);
    }

    fn is_full(&self) -> bool {
        self.cells.len() >= RUN_LEN
    }

    fn clear(&mut self) {
        self.words.clear();
        self.logprobs.clear();
        self.cells.clear();
    }
}

/// Fills the vector `arcs` with a history's successors as (word, encoded probability and flag) pairs, sorted by word:
/// only the word `wanted`, or all if that is `None`.
fn matching_arcs(state: &StateView, wanted: Option<u32>, arcs: &mut Vec<(u32, u64)>) {
    arcs.clear();
    match wanted {
        Some(word) => {
            let value = state.arcs.find(Scalar, state.span, state.arcs.first_group(state.span, word), word);
            arcs.extend((value != Arcs::ABSENT).then_some((word, value)));
        }
        None => state.arcs.for_each(state.span, |word, value| arcs.push((word, value))),
    }
    arcs.sort_unstable();
}

impl<O: OpenOffsets> Dash<O> {
    /// Visits the n-grams that match the non-empty `pattern` of word ids and wildcards, including those without a
    /// probability (blanks).
    pub(super) fn list(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> io::Result<()> {
        let mut run = Run::default();
        for word in pattern[0].map_or(0..self.unigrams.len, |word| word..word + 1) {
            run.push(&[], word, self.unigrams.score(word).logprob, Some(word.into()));
            if run.is_full() {
                self.descend(&run, 0, pattern, visit)?;
                run.clear();
            }
        }
        self.descend(&run, 0, pattern, visit)
    }

    #[inline(always)]
    fn locate_all(&self, cpu: impl Cpu, level: usize, cells: &[Option<u64>]) -> Vec<Option<StateView<'_>>> {
        if let Some((states, longer)) = level.checked_sub(1).and_then(|index| self.longer.get(index)) {
            cells.iter().flatten().for_each(|&cell| states.prefetch_pilot(states.pilot_of(cell)));
            cells.iter().flatten().for_each(|&cell| longer.offsets.prefetch(states.slot(cell)));
        }
        let mut located = Vec::with_capacity(cells.len());
        for cell in cells {
            located.push(if let Some(cell) = *cell { self.locate(cpu, level, cell) } else { None });
        }
        located
    }

    /// Visits the n-grams that match a pattern of word ids and wildcards, and start with one of the already matched
    /// prefixes in `run`. Those prefixes have `level + 1` words.
    fn descend(&self, run: &Run, level: usize, pattern: &[Option<u32>], visit: &mut Visitor) -> io::Result<()> {
        let states = dispatch!(cpu => self.locate_all(cpu, level, &run.cells));
        let grams = run.words.chunks(level + 1);
        let Some(&wanted) = pattern.get(level + 1) else {
            for ((gram, &logprob), state) in grams.zip(&run.logprobs).zip(states) {
                visit(gram, Weights { logprob, backoff: state.map_or(0.0, |state| state.backoff) })?;
            }
            return Ok(());
        };
        for state in states.iter().flatten() {
            state.arcs.prefetch(state.arcs.first_group(state.span, wanted.unwrap_or(0)));
        }
        let is_last = level + 2 == pattern.len();
        let mut longer = Run::default();
        let mut arcs = Vec::new();
        for ((gram, cell), state) in grams.zip(&run.cells).zip(&states) {
            let Some((cell, state)) = cell.zip(*state) else { continue };
            matching_arcs(&state, wanted, &mut arcs);
            for &(word, value) in &arcs {
                let next = state.arcs.leads_to_state(value).then(|| self.extend_cell(level, cell, word));
                if is_last || next.is_some() {
                    longer.push(gram, word, state.arcs.logprob(value), next);
                }
                if longer.is_full() {
                    self.descend(&longer, level + 1, pattern, visit)?;
                    longer.clear();
                }
            }
        }
        if longer.cells.is_empty() { Ok(()) } else { self.descend(&longer, level + 1, pattern, visit) }
    }
}
