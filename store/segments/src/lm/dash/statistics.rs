//! Measures, on a built model, the Horton table statistics that the DashHashLM paper reports.

use super::Dash;
use super::arcs::Span;
use super::horton::min_slots;
use super::level::Level;
use super::offsets::{MIN_ROUNDED_DEGREE, OpenOffsets};
use crate::cpu::Scalar;
use crate::cpu::hashing::{extend, scale};

/// The minimum number of successor words for a history's hash table to count as large in `TableStatistics`.
const MIN_LARGE_TABLE_ARCS: usize = 1000;

/// The load and the search cost of a `dash` model's Horton tables. A large table has at least 1,000 arcs.
#[derive(Debug, Default)]
pub struct TableStatistics {
    pub arcs: u64,
    /// The number of empty slots that pad the hash tables from their minimum sizes to sizes that the offsets can
    /// encode.
    pub null_arcs: u64,
    pub large_table_arcs: u64,
    pub large_table_slots: u64,
    /// The number of words stored in large hash tables (1,000 words or more) whose lookup reads a second bucket.
    pub second_reads_on_hit: u64,
    /// The number of trial lookups of absent words in large hash tables (1,000 words or more).
    pub misses: u64,
    /// The number of trial lookups of absent words that read a second hash table bucket. The field `misses` counts all
    /// such trials.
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
            if O::ROUNDS_UP && span.len >= MIN_ROUNDED_DEGREE {
                self.null_arcs += span.len.saturating_sub(min_slots(level.arcs.format(), words.iter().copied()));
            }
            if words.len() < MIN_LARGE_TABLE_ARCS {
                continue;
            }
            words.sort_unstable();
            let second_reads =
                |words: &[u32]| words.iter().filter(|&&word| level.arcs.reads_second_bucket(span, word)).count() as u64;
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
