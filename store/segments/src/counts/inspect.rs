//! What a counts segment holds, for exports, tables and comparisons.

use std::io;

use super::search::{Matches, always};
use super::{Counts, Layout};
use crate::error::NotListable;
use crate::succinct::bits::RankedCounts;
use crate::succinct::vocabulary::Lexicon;

/// The n-grams and the counts that a segment stores. A listing ends with the first error of its visitor.
pub trait InspectCounts {
    /// As [`Counts::matches`], but ends with the first error of `goes_on`, which is called often.
    fn matches_while<E>(
        &self,
        pattern: &[u8],
        k: usize,
        min_count: u64,
        goes_on: impl FnMut() -> Result<(), E>,
    ) -> Result<Result<Matches, E>, NotListable>;

    /// The words that the ids of a listing stand for.
    fn lexicon(&self) -> Result<Lexicon<'_>, NotListable>;

    /// The words by id, for [`Self::for_each_ngram`].
    fn words(&self) -> Result<Vec<&str>, NotListable>;

    /// Visits the word ids and the count of each n-gram of one order, or of those that start with `first`.
    fn for_each_ngram(
        &self,
        order: usize,
        first: Option<u32>,
        visit: impl FnMut(&[u32], u64) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable>;

    /// Visits the word ids and the count of each n-gram that fits a pattern of ids.
    fn list(
        &self,
        pattern: &[Option<u32>],
        visit: impl FnMut(&[u32], u64) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable>;

    /// How each order's ranks are stored.
    fn rank_forms(&self) -> Vec<&'static str>;
}

impl InspectCounts for Counts {
    fn matches_while<E>(
        &self,
        pattern: &[u8],
        k: usize,
        min_count: u64,
        goes_on: impl FnMut() -> Result<(), E>,
    ) -> Result<Result<Matches, E>, NotListable> {
        Ok(self.listable()?.matches(&self.tokenized_pattern(pattern), k, min_count, goes_on))
    }

    fn lexicon(&self) -> Result<Lexicon<'_>, NotListable> {
        Ok(Lexicon(&self.listable()?.vocabulary))
    }

    fn words(&self) -> Result<Vec<&str>, NotListable> {
        Ok(self.lexicon()?.words().collect())
    }

    fn for_each_ngram(
        &self,
        order: usize,
        first: Option<u32>,
        visit: impl FnMut(&[u32], u64) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable> {
        let pattern: Vec<_> = std::iter::once(first).chain(std::iter::repeat(None)).take(order).collect();
        self.list(&pattern, visit)
    }

    fn list(
        &self,
        pattern: &[Option<u32>],
        mut visit: impl FnMut(&[u32], u64) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable> {
        let trie = self.listable()?;
        let mut gram = Vec::new();
        Ok(trie.search(pattern, always, |path, last, count| {
            gram.clear();
            gram.extend(path.iter().chain([&last]));
            if gram.iter().any(|&word| word >= trie.vocabulary.len()) {
                return Err(io::Error::other("the counts segment is damaged; run gramstore verify"));
            }
            visit(&gram, count)
        }))
    }

    fn rank_forms(&self) -> Vec<&'static str> {
        match &self.layout {
            Layout::Trie(trie) => trie.ranks.iter().map(RankedCounts::form).collect(),
            Layout::Hash(_) => vec!["inline"],
        }
    }
}
