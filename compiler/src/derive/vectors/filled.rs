//! Infers missing counts of shorter n-grams from longer ones, for building vectors from an input such as 5-grams alone.

use gramstore_segments::plain::grams::Grams;
use gramstore_segments::scratch::{Array, Scratch};

use crate::error::Result;

/// N-gram counts in which an n-gram that the input lacks gets a lower bound: the sum of the counts of the longer
/// n-grams that start with it.
pub(super) struct FilledCounts<'a> {
    scratch: &'a Scratch,
    grams: &'a Grams<u64>,
    /// Each trie level's n-gram counts with the missing ones inferred from longer n-grams, or `None` if none is
    /// missing.
    filled: Vec<Option<Array<u64>>>,
}

fn sum(counts: &[u64]) -> u64 {
    counts.iter().fold(0, |sum, &count| sum.saturating_add(count))
}

impl<'a> FilledCounts<'a> {
    /// Wraps a trie of n-gram counts, inferring each missing count as the sum over the longer n-grams that start with
    /// that n-gram. Only the orders up to `order` are exposed.
    pub(super) fn new(scratch: &'a Scratch, grams: &'a Grams<u64>, order: usize) -> Result<Self> {
        let mut counts = Self { scratch, grams, filled: (0..grams.order()).map(|_| None).collect() };
        for level in (0..grams.order() - 1).rev() {
            let listed = &grams.values[level];
            if listed.contains(&0) {
                let longer = counts.level(level + 1);
                let ranges = grams.levels[level].ranges();
                let filled =
                    listed.iter().zip(ranges).map(|(&own, range)| if own > 0 { own } else { sum(&longer[range]) });
                counts.filled[level] = Some(scratch.collect(listed.len(), filled)?);
            }
        }
        counts.filled.truncate(order);
        Ok(counts)
    }

    pub(super) fn order(&self) -> usize {
        self.filled.len()
    }

    pub(super) fn level(&self, level: usize) -> &[u64] {
        self.filled[level].as_deref().unwrap_or(&self.grams.values[level])
    }

    /// Returns each word's corpus frequency. A word without a unigram count gets its total count at the position within
    /// longer n-grams where it is most frequent.
    pub(super) fn word_frequencies(&self) -> Result<Array<u64>> {
        let listed = &self.grams.values[0];
        let mut counts = self.scratch.collect(listed.len(), self.level(0).iter().copied())?;
        if !listed.contains(&0) {
            return Ok(counts);
        }
        for level in 1..self.order() {
            let mut at_place = self.scratch.array::<u64>(listed.len())?;
            for (&word, &count) in self.grams.levels[level].words.iter().zip(self.level(level)) {
                at_place[word as usize] = at_place[word as usize].saturating_add(count);
            }
            for word in (0..listed.len()).filter(|&word| listed[word] == 0) {
                counts[word] = counts[word].max(at_place[word]);
            }
        }
        Ok(counts)
    }
}
