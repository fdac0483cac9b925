//! The memory that a build's words take. They stay in RAM, and leave that much less of `--memory` to arrays and sorts.

use gramstore_segments::Words;

use super::word_set::WordSet;
use crate::error::{Error, Result, grouped};
use crate::message::{message, option, option_with};
use crate::workspace::Workspace;

/// For each word, while the dictionary is put in order: its merit, and its entry in the sort.
const SORTING_BYTES: usize = 24;
/// For each word, beside a further list: the map from the one to the other.
const MAP_BYTES: usize = size_of::<u32>();
const MIB: usize = 1 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Footprint {
    words: usize,
    /// Those of one list of them.
    bytes: usize,
    /// The lists that are made from that one, and held beside it: stems, and the words that pruning leaves.
    further_lists: usize,
}

/// A size that `--memory` takes, rounded up.
fn as_size(bytes: usize) -> String {
    format!("{}M", bytes.div_ceil(MIB))
}

impl Footprint {
    pub(crate) fn of(words: &Words, further_lists: usize) -> Self {
        Self { words: words.len(), bytes: words.memory(), further_lists }
    }

    /// Of so many words of a usual length.
    pub(super) fn guess(words: usize) -> Self {
        const DEFAULT_BYTES: usize = 16;
        Self { words, bytes: words * DEFAULT_BYTES, further_lists: 0 }
    }

    /// What stays for the whole build.
    fn lasting(self) -> usize {
        self.bytes + self.further_lists * (self.bytes + MAP_BYTES * self.words)
    }

    /// The most at any moment: in merging the words, in copying them in order, or in making the last list.
    pub(super) fn peak(self) -> usize {
        let merging = self.bytes + SORTING_BYTES * self.words;
        let copying = 2 * (self.bytes + MAP_BYTES * self.words);
        let listing = self.lasting() + WordSet::MAX_TABLE_BYTES * self.words;
        merging.max(copying).max(listing)
    }

    /// The budget that they fit in. Sorts and buffers need a sixth of it each, and at the peak nothing is being sorted.
    fn min_budget(self) -> usize {
        (self.lasting() / 2 * 3).max(self.peak() / 5 * 6)
    }

    /// Fails if they take more than the process may use.
    pub(super) fn check(self, max_memory: usize) -> Result<()> {
        if self.peak() <= max_memory {
            return Ok(());
        }
        let [needed, most] = [self.peak(), max_memory].map(as_size);
        let words = grouped(self.words as u64);
        let help = message![
            "give it more memory, or make the words fewer, as ",
            option("lowercase"),
            " and ",
            option("tokenize"),
            " do for text"
        ];
        Err(Error::limit(format!("{words} distinct words need {needed} of memory, and the process may use {most}"))
            .help(help))
    }

    /// Takes their memory out of the budget, and warns if too little is left.
    pub(crate) fn set_aside(self, workspace: &Workspace) -> Result<()> {
        self.check(workspace.max_memory)?;
        workspace.scratch.set_aside(self.lasting());
        if self.min_budget() > workspace.memory {
            let words = grouped(self.words as u64);
            let enough = as_size(self.min_budget());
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
        let footprint = Footprint::of(&words, 0);
        assert_eq!(footprint.peak(), 38 * words.len());
        assert!(footprint.check(4 * MIB).is_ok() && footprint.min_budget() > 4 * MIB);
        let error = footprint.check(3 * MIB).unwrap_err().to_string();
        assert!(error.contains("100,000 distinct words need 4M of memory, and the process may use 3M"), "{error}");
        assert!(Footprint::of(&words, 2).check(4 * MIB).is_err());
    }
}
