//! The figures that the paper reports for its tables, measured on a finished model.

use super::Dash;
use super::arcs::Span;
use super::horton::min_slots;
use super::level::Level;
use super::offsets::{FIRST_ROUNDED, OpenOffsets};
use crate::cpu::Scalar;
use crate::cpu::hashing::{extend, scale};

/// Tables with fewer arcs than this are left out of the figures for large ones.
const LARGE: usize = 1000;

#[derive(Debug, Default)]
pub struct TableStatistics {
    pub arcs: u64,
    /// Slots that rounding up the degrees added, beyond each table's least size.
    pub null_arcs: u64,
    pub large_table_arcs: u64,
    pub large_table_slots: u64,
    /// Of one search for each arc of a large table, those that read a second bucket.
    pub second_reads_on_hit: u64,
    /// Searches in large tables for words that they lack, and those that read a second bucket.
    pub misses: u64,
    pub second_reads_on_miss: u64,
}

impl<O: OpenOffsets> Dash<O> {
    pub(in crate::lm) fn statistics(&self) -> TableStatistics {
        let mut statistics = TableStatistics::default();
        if let Some(level) = &self.one_word {
            statistics.add_level(level, self.unigrams.len.into(), self.unigrams.len);
        }
        for (states, level) in &self.longer {
            statistics.add_level(level, states.len(), self.unigrams.len);
        }
        statistics
    }
}

impl TableStatistics {
    fn add_level<O: OpenOffsets>(&mut self, level: &Level<O>, states: u64, vocabulary_len: u32) {
        let mut words = Vec::new();
        for state in 0..states {
            let span: Span = level.locate(Scalar, state).span;
            words.clear();
            level.arcs.for_each(span, |word, _| words.push(word));
            self.arcs += words.len() as u64;
            if O::ROUNDS_UP && span.len >= FIRST_ROUNDED {
                self.null_arcs += span.len.saturating_sub(min_slots(level.arcs.format(), words.iter().copied()));
            }
            if words.len() < LARGE {
                continue;
            }
            words.sort_unstable();
            let second_reads =
                |words: &[u32]| words.iter().filter(|&&word| level.arcs.reads_twice(span, word)).count() as u64;
            let seed = extend(!state, 1 << 63);
            let random = words.iter().map(|&word| scale(extend(seed, word.into()), vocabulary_len.into()) as u32);
            let absent: Vec<u32> = random.filter(|word| words.binary_search(word).is_err()).collect();
            self.large_table_arcs += words.len() as u64;
            self.large_table_slots += span.len;
            self.second_reads_on_hit += second_reads(&words);
            self.misses += absent.len() as u64;
            self.second_reads_on_miss += second_reads(&absent);
        }
    }
}
