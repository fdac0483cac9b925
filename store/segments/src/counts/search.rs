//! Queries that list n-grams: next words, patterns and exports.

use std::convert::Infallible;
use std::io;

use super::trie::CountTrie;
use super::{Counts, Layout};
use crate::bits::RankedCounts;
use crate::cpu::dispatch;
use crate::error::NotListable;
use crate::tokens::tokens;
use crate::top::TopK;
use crate::vocabulary::Lexicon;

impl CountTrie {
    /// Visits the words before the last, the last word and the count of each listed n-gram that fits.
    /// `goes_on` is asked between groups of siblings, whether or not they fit.
    fn search<E>(
        &self,
        pattern: &[Option<u32>],
        mut goes_on: impl FnMut() -> Result<(), E>,
        mut visit: impl FnMut(&[u32], u32, u64) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut counts = Vec::new();
        self.trie.search(self.vocabulary.len(), pattern, &mut |path, nodes, last_words| {
            goes_on()?;
            if last_words.is_empty() {
                return Ok(());
            }
            counts.clear();
            dispatch!(cpu => self.ranks[path.len()].for_each(cpu, nodes.clone(), |count| counts.push(count)));
            last_words
                .iter()
                .zip(&counts)
                .filter(|&(_, &count)| count > 0)
                .try_for_each(|(&word, &count)| visit(path, word, count))
        })
    }

    /// The `k` most frequent n-grams that fit, as counts and words.
    fn most_frequent<E>(
        &self,
        pattern: &[Option<u32>],
        k: usize,
        min_count: u64,
        goes_on: impl FnMut() -> Result<(), E>,
    ) -> Result<impl Iterator<Item = (u64, Vec<&str>)>, E> {
        let mut best = TopK::new(k);
        self.search(pattern, goes_on, |path, last, count| {
            if count >= min_count && best.may_take(count) {
                best.offer(count, path.iter().chain([&last]).map(|&word| self.vocabulary.word(word)).collect());
            }
            Ok(())
        })?;
        Ok(best.into_sorted())
    }
}

/// N-grams with their counts.
type Matches = Vec<(String, u64)>;

fn always<E>() -> Result<(), E> {
    Ok(())
}

impl Counts {
    fn listable(&self) -> Result<&CountTrie, NotListable> {
        match &self.layout {
            Layout::Trie(trie) => Ok(trie),
            Layout::Hash(_) => Err(NotListable { remedy: "--counts-layout pef or ef" }),
        }
    }

    /// The `k` words that follow `context` most often, with their counts, the most frequent first.
    /// Equal counts are in the order of their words. Only the last `order - 1` tokens of the context count.
    pub fn next_words(&self, context: impl AsRef<[u8]>, k: usize) -> Result<Vec<(&str, u64)>, NotListable> {
        let trie = self.listable()?;
        let context: Vec<_> = tokens(context.as_ref()).collect();
        let context = &context[context.len().saturating_sub(self.order() - 1)..];
        let fixed = context.iter().map(|word| trie.vocabulary.id(word).map(Some));
        let Some(pattern) = fixed.chain([Some(None)]).collect::<Option<Vec<_>>>() else { return Ok(Vec::new()) };
        let Ok(best) = trie.most_frequent(&pattern, k, 1, always::<Infallible>);
        Ok(best.map(|(count, words)| (words[context.len()], count)).collect())
    }

    /// The `k` most frequent n-grams that fit `pattern` and occur at least `min_count` times, the most
    /// frequent first. In the pattern `*` stands for any one word. A token of backslashes and a star
    /// stands for itself with one backslash fewer, so `\*` is the word `*`.
    ///
    /// Words before the first `*` narrow the search to their part of the trie.
    pub fn matches(
        &self,
        pattern: impl AsRef<[u8]>,
        k: usize,
        min_count: u64,
    ) -> Result<Vec<(String, u64)>, NotListable> {
        let Ok(found) = self.matches_while(pattern.as_ref(), k, min_count, always::<Infallible>)?;
        Ok(found)
    }
}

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
        let trie = self.listable()?;
        let parse = |token: &[u8]| match token {
            b"*" => Some(None),
            [b'\\', escapes @ .., b'*'] if escapes.iter().all(|&byte| byte == b'\\') => {
                trie.vocabulary.id(&token[1..]).map(Some)
            }
            _ => trie.vocabulary.id(token).map(Some),
        };
        let Some(pattern) = tokens(pattern).map(parse).collect::<Option<Vec<_>>>() else { return Ok(Ok(Vec::new())) };
        let best = trie.most_frequent(&pattern, k, min_count, goes_on);
        Ok(best.map(|best| best.map(|(count, words)| (words.join(" "), count)).collect()))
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
        self.list(&std::iter::once(first).chain(std::iter::repeat(None)).take(order).collect::<Vec<_>>(), visit)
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
