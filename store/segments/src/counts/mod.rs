//! The counts segment: how often each n-gram occurs.
//!
//! | section         | content                                                            |
//! |-----------------|--------------------------------------------------------------------|
//! | `counts.params` | layout, the sum of the unigram counts without that of `<s>`        |
//! | `counts.listed` | the number of n-grams of each order, 64 bits each                  |
//!
//! The other sections belong to the layout.

mod hash;
mod inspect;
mod search;
mod stupid_backoff;
#[cfg(test)]
mod tests;
mod trie;

use hash::CountTables;
pub use inspect::InspectCounts;
pub use stupid_backoff::BackedOff;
use trie::CountTrie;

use crate::cpu::dispatch;
use crate::error::{BuildError, FormatError};
use crate::file::{OpenSegment, Sections, SegmentFile};
use crate::options::{CountsLayout, CountsOptions};
use crate::plain::grams::{Grams, read_listed, write_listed};
use crate::scratch::Scratch;
use crate::succinct::trie::IdCoding;
use crate::succinct::vocabulary::Words;
use crate::text::{BEGIN, Tokenizer, WithTokenizer};

/// The number of n-grams that a batch looks up together, so that their cache misses overlap.
const BATCH_SIZE: usize = 128;

/// Builds the sections of a store's file of n-gram counts in the layout that the build options select.
pub fn build(
    scratch: &Scratch,
    words: &Words,
    grams: &Grams<u64>,
    options: CountsOptions,
) -> Result<Sections, BuildError> {
    let begin = words.position(BEGIN);
    let predicted = grams.values[0].iter().zip(0..).filter(|&(_, id)| Some(id) != begin);
    let total = predicted.fold(0u64, |total, (&count, _)| total.saturating_add(count));
    let params = write_listed(Sections::with_params(&[options.layout as u64, total]), &grams.listed());
    let layout = match options.layout {
        CountsLayout::Hash => hash::build(scratch, words, grams, options.fingerprint)?,
        CountsLayout::Partitioned => trie::build(scratch, words, grams, IdCoding::Partitioned, options.remap)?,
        CountsLayout::EliasFano => trie::build(scratch, words, grams, IdCoding::EliasFano, options.remap)?,
    };
    Ok(Sections::default().nest("counts", params).join(layout))
}

enum Layout {
    Trie(Box<CountTrie>),
    Hash(CountTables),
}

/// A table of n-gram counts, queried with n-grams as text, such as `"the ferry"`.
///
/// If the counts were built from text, queries are tokenized in the same way as that text. Otherwise they are split on
/// space, tab, CR and LF.
pub struct Counts {
    layout: Layout,
    listed: Vec<u64>,
    total: u64,
    tokenizer: Tokenizer,
}

impl OpenSegment for Counts {
    fn open(file: &SegmentFile) -> Result<Self, FormatError> {
        let root = file.root();
        let scope = root.nested("counts");
        let [layout, total] = scope.params()?;
        let listed = read_listed(&scope)?;
        let layout = match CountsLayout::from_number(layout).ok_or_else(|| scope.invalid())? {
            CountsLayout::Hash => Layout::Hash(CountTables::open(&root, listed.len())?),
            CountsLayout::Partitioned | CountsLayout::EliasFano => {
                Layout::Trie(Box::new(CountTrie::open(&root, listed.len())?))
            }
        };
        Ok(Self { layout, listed, total, tokenizer: Tokenizer::default() })
    }
}

impl WithTokenizer for Counts {
    fn with_tokenizer(self, tokenizer: Tokenizer) -> Self {
        Self { tokenizer, ..self }
    }
}

impl Counts {
    /// Returns the maximum n-gram length, in words.
    pub fn order(&self) -> usize {
        self.listed.len()
    }

    /// Returns the number of distinct n-grams of each order, starting with the unigrams.
    pub fn ngram_counts(&self) -> &[u64] {
        &self.listed
    }

    /// Returns the count of an n-gram, or 0 if it is absent.
    pub fn count(&self, gram: impl AsRef<[u8]>) -> u64 {
        self.count_bytes(&self.tokenizer.apply(gram.as_ref()))
    }

    fn count_bytes(&self, gram: &[u8]) -> u64 {
        match &self.layout {
            Layout::Trie(trie) => dispatch!(cpu => trie.count(cpu, gram)),
            Layout::Hash(tables) => dispatch!(cpu => tables.count(cpu, gram)),
        }
    }

    /// Returns the count of each of a batch of n-grams, or 0 where it is absent. The lookups overlap their cache
    /// misses, so this is faster than calling [`Self::count`] in a loop.
    pub fn count_batch(&self, grams: &[impl AsRef<[u8]>]) -> Vec<u64> {
        if self.tokenizer.is_plain() {
            return self.count_slices(&grams.iter().map(AsRef::as_ref).collect::<Vec<_>>());
        }
        let grams: Vec<_> = grams.iter().map(|gram| self.tokenizer.apply(gram.as_ref())).collect();
        self.count_slices(&grams.iter().map(AsRef::as_ref).collect::<Vec<_>>())
    }

    fn count_slices(&self, grams: &[&[u8]]) -> Vec<u64> {
        let mut counts = vec![0; grams.len()];
        match &self.layout {
            Layout::Trie(trie) => dispatch!(cpu => trie.count_batch(cpu, grams, &mut counts)),
            Layout::Hash(tables) => dispatch!(cpu => tables.count_batch(cpu, grams, &mut counts)),
        }
        counts
    }
}
