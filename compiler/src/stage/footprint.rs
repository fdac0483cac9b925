//! Estimates the memory of a build's vocabulary. It stays in RAM, which leaves less of `--memory` for arrays and sorts.

use gramstore_segments::Words;

use super::word_set::WordSet;
use crate::error::{Error, Result, grouped};
use crate::message::{message, option, option_with};
use crate::workspace::Workspace;

/// The extra bytes of memory per word while the vocabulary is sorted by frequency: the word's score and its sort entry.
const SORTING_BYTES: usize = 24;
/// The bytes per word of an array that maps the ids of one word list to those of another.
const MAP_BYTES: usize = size_of::<u32>();
const MIB: usize = 1 << 20;

/// The size of a vocabulary, from which its memory use is estimated.
#[derive(Clone, Copy)]
pub(crate) struct Footprint {
    words: usize,
    /// Bytes used by one copy of the vocabulary.
    bytes: usize,
    /// The number of word lists derived from the vocabulary and kept with it: stems, and the words left after pruning.
    derived_lists: usize,
}

/// Formats a number of bytes as a value for `--memory`, rounded up to whole MiB.
fn format_size(bytes: usize) -> String {
    format!("{}M", bytes.div_ceil(MIB))
}

impl Footprint {
    pub(crate) fn new(words: &Words, derived_lists: usize) -> Self {
        Self { words: words.len(), bytes: words.memory(), derived_lists }
    }

    /// Estimates the memory use of a vocabulary with the given number of words of typical length, before the words are
    /// known.
    pub(super) fn guess(words: usize) -> Self {
        const TYPICAL_WORD_BYTES: usize = 16;
        Self { words, bytes: words * TYPICAL_WORD_BYTES, derived_lists: 0 }
    }

    /// Returns the bytes that the vocabulary, and the word lists derived from it, occupy for the whole build.
    fn resident_bytes(self) -> usize {
        self.bytes + self.derived_lists * (self.bytes + MAP_BYTES * self.words)
    }

    /// Returns the most bytes that the vocabulary needs at any time: while its words are merged, while they are copied
    /// in sorted order, or while the last derived word list (such as the stems) is made.
    pub(super) fn peak(self) -> usize {
        let merging = self.bytes + SORTING_BYTES * self.words;
        let copying = 2 * (self.bytes + MAP_BYTES * self.words);
        let listing = self.resident_bytes() + WordSet::MAX_TABLE_BYTES * self.words;
        merging.max(copying).max(listing)
    }

    /// Returns the smallest memory budget, in bytes, that the vocabulary fits in. Sorts and buffers each need a sixth
    /// of the budget, but no sort runs while the vocabulary's memory use is at its peak.
    fn min_budget(self) -> usize {
        (self.resident_bytes() / 2 * 3).max(self.peak() / 5 * 6)
    }

    /// Fails if the vocabulary's peak memory exceeds the given limit in bytes.
    pub(super) fn check(self, max_memory: usize) -> Result<()> {
        if self.peak() <= max_memory {
            return Ok(());
        }
        let [needed, limit] = [self.peak(), max_memory].map(format_size);
        let words = grouped(self.words as u64);
        let help = message![
            "give it more memory, or make the words fewer, as ",
            option("lowercase"),
            " and ",
            option("tokenize"),
            " do for text"
        ];
        Err(Error::limit(format!("{words} distinct words need {needed} of memory, and the process may use {limit}"))
            .help(help))
    }

    /// Reserves the vocabulary's memory in the build's budget. Warns if the budget is too small for it, and fails if it
    /// exceeds the memory limit of the process.
    pub(crate) fn set_aside(self, workspace: &Workspace) -> Result<()> {
        self.check(workspace.max_memory)?;
        workspace.scratch.set_aside(self.resident_bytes());
        if self.min_budget() > workspace.memory {
            let words = grouped(self.words as u64);
            let enough = format_size(self.min_budget());
            workspace.progress.warn_with_options(&message![
                format!("{words} distinct words do not fit in "),
                option("memory"),
                ", so the build goes beyond it; to make room, pass ",
                option_with("memory", enough),
            ]);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_the_process_may_not_use_is_refused() {
        let words: Words = (0..100_000).map(|number| format!("word{number:06}")).collect();
        let footprint = Footprint::new(&words, 0);
        assert_eq!(footprint.peak(), 38 * words.len());
        assert!(footprint.check(4 * MIB).is_ok() && footprint.min_budget() > 4 * MIB);
        let error = footprint.check(3 * MIB).unwrap_err().to_string();
        assert!(error.contains("100,000 distinct words need 4M of memory, and the process may use 3M"), "{error}");
        assert!(Footprint::new(&words, 2).check(4 * MIB).is_err());
    }
}
