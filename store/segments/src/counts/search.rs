//! Queries that list n-grams: next words, patterns and exports.

use std::convert::Infallible;
use std::io;

use super::trie::CountTrie;
use super::{Counts, Layout};
use crate::cpu::dispatch;
use crate::error::NotListable;
use crate::tokens::tokens;
use crate::top::TopK;

impl CountTrie {
    /// Visits the words before the last, the last word and the count of each listed n-gram that fits.
    fn search<E>(
        &self,
        pattern: &[Option<u32>],
        mut visit: impl FnMut(&[u32], u32, u64) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut counts = Vec::new();
        self.trie.search(self.vocabulary.len(), pattern, &mut |path, nodes, last_words| {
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
    fn most_frequent(
        &self,
        pattern: &[Option<u32>],
        k: usize,
        min_count: u64,
    ) -> impl Iterator<Item = (u64, Vec<&str>)> {
        let mut best = TopK::new(k);
        let Ok(()) = self.search(pattern, |path, last, count| {
            if count >= min_count && best.may_take(count) {
                best.offer(count, path.iter().chain([&last]).map(|&word| self.vocabulary.word(word)).collect());
            }
            Ok::<(), Infallible>(())
        });
        best.into_sorted()
    }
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
        Ok(trie.most_frequent(&pattern, k, 1).map(|(count, words)| (words[context.len()], count)).collect())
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
        let trie = self.listable()?;
        let parse = |token: &[u8]| match token {
            b"*" => Some(None),
            [b'\\', escapes @ .., b'*'] if escapes.iter().all(|&byte| byte == b'\\') => {
                trie.vocabulary.id(&token[1..]).map(Some)
            }
            _ => trie.vocabulary.id(token).map(Some),
        };
        let Some(pattern) = tokens(pattern.as_ref()).map(parse).collect::<Option<Vec<_>>>() else {
            return Ok(Vec::new());
        };
        Ok(trie.most_frequent(&pattern, k, min_count).map(|(count, words)| (words.join(" "), count)).collect())
    }

    /// The words by id, for [`Self::for_each_ngram`].
    #[doc(hidden)]
    pub fn words(&self) -> Result<Vec<&str>, NotListable> {
        let vocabulary = &self.listable()?.vocabulary;
        Ok((0..vocabulary.len()).map(|id| vocabulary.word(id)).collect())
    }

    /// Visits the word ids and the count of each n-gram of one order, or of those that start with `first`.
    #[doc(hidden)]
    pub fn for_each_ngram(
        &self,
        order: usize,
        first: Option<u32>,
        mut visit: impl FnMut(&[u32], u64) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable> {
        let trie = self.listable()?;
        let pattern: Vec<_> = std::iter::once(first).chain(std::iter::repeat(None)).take(order).collect();
        let mut gram = Vec::new();
        Ok(trie.search(&pattern, |path, last, count| {
            gram.clear();
            gram.extend(path.iter().chain([&last]));
            if gram.iter().any(|&word| word >= trie.vocabulary.len()) {
                return Err(io::Error::other("the counts segment is damaged; run gramstore verify"));
            }
            visit(&gram, count)
        }))
    }
}
