//! Beam scoring for the `dash` layout: many words, each after its own state, one history length at a time.

use super::Dash;
use super::batch::{BatchBuffers, Entry};
use super::level::{Level, extend_score};
use super::offsets::{Locate, OpenOffsets};
use crate::cpu::Cpu;
use crate::lm::layout::MAX_BEAM_LEN;
use crate::lm::state::{Cell, History};
use crate::scoring::Score;

#[inline(always)]
pub(super) fn advance<O: OpenOffsets>(
    cpu: impl Cpu,
    model: &Dash<O>,
    states: &mut [&mut History],
    words: &[u32],
    scores: &mut [Score],
) {
    for (score, &word) in scores.iter_mut().zip(words) {
        *score = model.unigrams.score(word);
    }
    let Some(one_word) = &model.one_word else { return };
    let mut beam = Beam { work: BatchBuffers::new(), states, words, scores, live: [0; MAX_BEAM_LEN] };
    for &word in words {
        one_word.offsets.prefetch(word.into());
    }
    let len = beam.collect_live(0);
    beam.work.search_words(cpu, one_word, len);
    beam.apply_results(one_word, 0, len);
    for ((hash, arcs), level) in model.longer.iter().zip(1..) {
        let len = beam.collect_live(level);
        beam.work.search_histories(cpu, hash, arcs, len);
        beam.apply_results(arcs, level, len);
    }

    for ((state, &word), longer) in beam.states.iter_mut().zip(words).zip(beam.live) {
        for level in (0..model.longer.len()).rev().filter(|level| longer >> (level + 1) & 1 == 1) {
            state.cells[level + 1] = Cell::new(model.extend_cell(level, state.cells[level].key(), word), 0);
        }
        state.cells[0] = Cell::new(word.into(), 0);
        state.live = (longer & ((2 << model.longer.len()) - 1)) | u32::from(one_word.is_state(cpu, word.into()));
    }
}

struct Beam<'a, 's> {
    work: BatchBuffers<MAX_BEAM_LEN>,
    states: &'a mut [&'s mut History],
    words: &'a [u32],
    scores: &'a mut [Score],
    /// For each state of the beam, a bit mask of the history lengths, from two words up, that will be in use after its
    /// word is appended.
    live: [u32; MAX_BEAM_LEN],
}

impl Beam<'_, '_> {
    /// Queues a lookup for each beam state whose history of `level + 1` words is in use (live), and returns their
    /// number.
    #[inline(always)]
    fn collect_live(&mut self, level: usize) -> usize {
        let mut len = 0;
        for ((state, &word), position) in self.states.iter().zip(self.words).zip(0..) {
            self.work.entries[len % MAX_BEAM_LEN] = Entry { hash: state.cells[level].key(), position, word };
            len += usize::from(state.is_live(level));
        }
        len
    }

    #[inline(always)]
    fn apply_results<O>(&mut self, searched: &Level<O>, level: usize, len: usize) {
        for (entry, backoff_code, value) in self.work.found(len) {
            let index = entry.position as usize;
            let backoff = searched.backoffs.decode(backoff_code.into());
            self.scores[index] = extend_score(self.scores[index], &searched.arcs, value, backoff, level + 2);
            self.live[index] |= u32::from(searched.arcs.leads_to_state(value)) << 1 << level;
        }
    }
}
