//! Lists the contents of a store's file of n-gram counts, for exports, SQL tables and comparisons.

use std::io;

use super::search::{Matches, never_cancelled};
use super::{Counts, Layout};
use crate::error::NotListable;
use crate::succinct::bits::RankedCounts;
use crate::succinct::vocabulary::Lexicon;

/// Access to the n-grams stored in [`Counts`], for the other gramstore crates. An enumeration of the n-grams, as for
/// export, stops at the first error that its visitor returns.
pub trait InspectCounts {
    /// Finds the most frequent n-grams that match a pattern, as [`Counts::matches`] does, but calls the callback
    /// `check_cancelled` often, and stops with the first error that it returns.
    fn matches_while<E>(
        &self,
        pattern: &[u8],
        k: usize,
        min_count: u64,
        check_cancelled: impl FnMut() -> Result<(), E>,
    ) -> Result<Result<Matches, E>, NotListable>;

    /// Returns the vocabulary of the counts, which maps the word ids of enumerated n-grams to their text.
    fn lexicon(&self) -> Result<Lexicon<'_>, NotListable>;

    /// Returns all words, indexed by the ids that [`Self::for_each_ngram`] reports.
    fn words(&self) -> Result<Vec<&str>, NotListable>;

    /// Calls `visit` with the word ids and the count of each n-gram of length `order`. If a word id `first` is given,
    /// only n-grams that start with that word are visited.
    fn for_each_ngram(
        &self,
        order: usize,
        first: Option<u32>,
        visit: impl FnMut(&[u32], u64) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable>;

    /// Calls `visit` with the word ids and the count of each n-gram that matches `pattern`, in which `None` is a
    /// wildcard.
    fn list(
        &self,
        pattern: &[Option<u32>],
        visit: impl FnMut(&[u32], u64) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable>;

    /// Returns, for each n-gram order, the name of the encoding of its counts, which are stored as ranks among the
    /// distinct counts. The `hash` layout gives one name for all orders.
    fn rank_forms(&self) -> Vec<&'static str>;
}

impl InspectCounts for Counts {
    fn matches_while<E>(
        &self,
        pattern: &[u8],
        k: usize,
        min_count: u64,
        check_cancelled: impl FnMut() -> Result<(), E>,
    ) -> Result<Result<Matches, E>, NotListable> {
        Ok(self.listable()?.matches(&self.tokenized_pattern(pattern), k, min_count, check_cancelled))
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
        Ok(trie.search(pattern, never_cancelled, |path, last, count| {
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
