//! Queries for the most frequent n-grams: next words and patterns.

use std::convert::Infallible;

use super::trie::CountTrie;
use super::{Counts, Layout};
use crate::cpu::dispatch;
use crate::error::NotListable;
use crate::text::{Fields, tokens};
use crate::top::TopK;

impl CountTrie {
    /// Visits the words before the last, the last word and the count of each listed n-gram that fits.
    /// `goes_on` is asked between groups of siblings, whether or not they fit.
    pub(super) fn search<E>(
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
            for (&word, &count) in last_words.iter().zip(&counts) {
                if count > 0 {
                    visit(path, word, count)?;
                }
            }
            Ok(())
        })
    }

    /// The id of each word of a pattern, and `None` for each `*`. `None` as a whole if a word is unknown.
    fn parse_pattern(&self, pattern: &[u8]) -> Option<Vec<Option<u32>>> {
        let mut ids = Vec::new();
        for token in tokens(pattern) {
            ids.push(match token {
                b"*" => None,
                _ if is_escaped_star(token) => Some(self.vocabulary.id(&token[1..])?),
                _ => Some(self.vocabulary.id(token)?),
            });
        }
        Some(ids)
    }

    /// See [`Counts::matches`].
    pub(super) fn matches<E>(
        &self,
        pattern: &[u8],
        k: usize,
        min_count: u64,
        goes_on: impl FnMut() -> Result<(), E>,
    ) -> Result<Matches, E> {
        let Some(pattern) = self.parse_pattern(pattern) else { return Ok(Vec::new()) };
        let best = self.max_frequent(&pattern, k, min_count, goes_on)?;
        Ok(best.map(|(count, words)| (words.join(" "), count)).collect())
    }

    /// The `k` most frequent n-grams that fit, as counts and words.
    fn max_frequent<E>(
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

fn is_escaped_star(token: &[u8]) -> bool {
    matches!(token, [b'\\', escapes @ .., b'*'] if escapes.iter().all(|&byte| byte == b'\\'))
}

/// N-grams with their counts.
pub(super) type Matches = Vec<(String, u64)>;

/// The `goes_on` of a search that nothing stops.
pub(super) fn always<E>() -> Result<(), E> {
    Ok(())
}

impl Counts {
    pub(super) fn listable(&self) -> Result<&CountTrie, NotListable> {
        match &self.layout {
            Layout::Trie(trie) => Ok(trie),
            Layout::Hash(_) => Err(NotListable::HASHED_COUNTS),
        }
    }

    /// A pattern with spaces between its tokens. A star keeps the backslashes before it.
    pub(super) fn tokenized_pattern(&self, pattern: &[u8]) -> Vec<u8> {
        let tokenized = |field| if is_escaped_star(field) { field.into() } else { self.tokenizer.apply(field) };
        Fields::new(pattern).map(tokenized).collect::<Vec<_>>().join(&b' ')
    }

    /// The `k` words that follow `context` most often, with their counts, the most frequent first.
    /// Equal counts are in the order of their words. Only the last `order - 1` tokens of the context count.
    pub fn next_words(&self, context: impl AsRef<[u8]>, k: usize) -> Result<Vec<(&str, u64)>, NotListable> {
        let trie = self.listable()?;
        let context = self.tokenizer.apply(context.as_ref());
        let context: Vec<_> = tokens(&context).collect();
        let context = &context[context.len().saturating_sub(self.order() - 1)..];
        let ids: Option<Vec<u32>> = context.iter().map(|word| trie.vocabulary.id(word)).collect();
        let Some(ids) = ids else { return Ok(Vec::new()) };
        let pattern: Vec<_> = ids.into_iter().map(Some).chain([None]).collect();
        let Ok(best) = trie.max_frequent(&pattern, k, 1, always::<Infallible>);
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
        let pattern = self.tokenized_pattern(pattern.as_ref());
        let Ok(found) = self.listable()?.matches(&pattern, k, min_count, always::<Infallible>);
        Ok(found)
    }
}
