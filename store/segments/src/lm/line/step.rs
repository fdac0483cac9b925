//! Scores one word after a state.

use super::placement::Mixed;
use super::{Lines, Prefix, backoff_of};
use crate::cpu::Cpu;
use crate::lm::state::{History, Score};

impl Lines {
    /// Starts loading all that [`Self::step`] may read. It does so also for a history that is not live: to ask would be to
    /// wait for the word before, while the hashes are known at once.
    #[inline(always)]
    pub(super) fn prefetch_all(&self, state: &History, word: u32) {
        self.prefetch_unigram(word);
        let mixed = Mixed::of(word);
        for (table, cell) in self.tables.iter().zip(&state.cells) {
            table.prefetch(table.placement.line(table.placement.hash(Prefix::of(cell).hash, mixed)));
        }
    }

    #[inline(always)]
    pub(super) fn step(&self, cpu: impl Cpu, state: &mut History, word: u32) -> Score {
        let mixed = Mixed::of(word);
        let unigram = self.unigram(word);
        let mut score = Score { logprob: unigram.logprob, order: 1 };
        let mut live = u32::from(!unigram.backoff.is_nan());
        let mut searched = state.live;
        // Each history grows by the word, so each cell moves up one level.
        let mut carried = self.word_as_prefix(word).cell(unigram.backoff);
        for (level, (table, cell)) in self.tables.iter().zip(&mut state.cells).enumerate() {
            let history = std::mem::replace(cell, carried);
            let prefix = Prefix::of(&history);
            let hash = table.placement.hash(prefix.hash, mixed);
            carried = Prefix { hash, address: 0 }.cell(0.0);
            if state.live >> level & 1 == 0 {
                continue;
            }
            score.logprob += backoff_of(&history);
            if searched >> level & 1 == 0 {
                continue;
            }
            match table.find(cpu, hash, table.format.key(word, prefix.address)) {
                Some((rank, weights)) => {
                    if !weights.logprob.is_nan() {
                        score = Score { logprob: weights.logprob, order: level as u32 + 2 };
                    }
                    let address = table.placement.address(table.placement.line(hash), rank);
                    carried = Prefix { hash, address }.cell(weights.backoff);
                    live |= u32::from(!weights.backoff.is_nan()) << 1 << level;
                }
                None if self.is_closed => searched = 0,
                None => {}
            }
        }
        state.live = live & ((1 << self.tables.len()) - 1);
        score
    }
}
