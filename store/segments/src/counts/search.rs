//! Queries for the most frequent n-grams: next words and patterns.

use std::convert::Infallible;

use super::trie::CountTrie;
use super::{Counts, Layout};
use crate::cpu::dispatch;
use crate::error::NotListable;
use crate::text::{Fields, tokens};
use crate::top::TopK;

impl CountTrie {
    /// Calls `visit(prefix, last_word, count)` for each n-gram that matches a wildcard pattern and has a nonzero count.
    /// The callback `check_cancelled` is called for each group of siblings, whether or not any of them match.
    pub(super) fn search<E>(
        &self,
        pattern: &[Option<u32>],
        mut check_cancelled: impl FnMut() -> Result<(), E>,
        mut visit: impl FnMut(&[u32], u32, u64) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut counts = Vec::new();
        self.trie.search(self.vocabulary.len(), pattern, &mut |path, nodes, last_words| {
            check_cancelled()?;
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

    /// Parses a pattern into word ids, with `None` for each `*`. Returns `None` if a word is not in the vocabulary.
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

    /// Returns the `k` most frequent n-grams that match an already tokenized wildcard pattern, for [`Counts::matches`].
    pub(super) fn matches<E>(
        &self,
        pattern: &[u8],
        k: usize,
        min_count: u64,
        check_cancelled: impl FnMut() -> Result<(), E>,
    ) -> Result<Matches, E> {
        let Some(pattern) = self.parse_pattern(pattern) else { return Ok(Vec::new()) };
        let best = self.most_frequent(&pattern, k, min_count, check_cancelled)?;
        Ok(best.map(|(count, words)| (words.join(" "), count)).collect())
    }

    /// Returns the `k` most frequent n-grams that match a wildcard pattern, as `(count, words)`.
    fn most_frequent<E>(
        &self,
        pattern: &[Option<u32>],
        k: usize,
        min_count: u64,
        check_cancelled: impl FnMut() -> Result<(), E>,
    ) -> Result<impl Iterator<Item = (u64, Vec<&str>)>, E> {
        let mut best = TopK::new(k);
        self.search(pattern, check_cancelled, |path, last, count| {
            if count >= min_count && best.may_accept(count) {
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

/// The result of a pattern search: each n-gram's text and count.
pub(super) type Matches = Vec<(String, u64)>;

/// The `check_cancelled` callback for a search that cannot be cancelled.
pub(super) fn never_cancelled<E>() -> Result<(), E> {
    Ok(())
}

impl Counts {
    pub(super) fn listable(&self) -> Result<&CountTrie, NotListable> {
        match &self.layout {
            Layout::Trie(trie) => Ok(trie),
            Layout::Hash(_) => Err(NotListable::HASHED_COUNTS),
        }
    }

    /// Tokenizes a pattern and joins its tokens with spaces. An escaped star, such as `\*`, is kept as one token.
    pub(super) fn tokenized_pattern(&self, pattern: &[u8]) -> Vec<u8> {
        let tokenized = |field| if is_escaped_star(field) { field.into() } else { self.tokenizer.apply(field) };
        Fields::new(pattern).map(tokenized).collect::<Vec<_>>().join(&b' ')
    }

    /// Returns the `k` words that most often follow the given words, with their counts, most frequent first. Ties are
    /// sorted by word. Only the last n - 1 of the given tokens are used, where n is the highest stored order.
    ///
    /// # Errors
    ///
    /// Returns [`NotListable`] if the counts use the `hash` layout.
    pub fn next_words(&self, context: impl AsRef<[u8]>, k: usize) -> Result<Vec<(&str, u64)>, NotListable> {
        let trie = self.listable()?;
        let context = self.tokenizer.apply(context.as_ref());
        let context: Vec<_> = tokens(&context).collect();
        let context = &context[context.len().saturating_sub(self.order() - 1)..];
        let ids: Option<Vec<u32>> = context.iter().map(|word| trie.vocabulary.id(word)).collect();
        let Some(ids) = ids else { return Ok(Vec::new()) };
        let pattern: Vec<_> = ids.into_iter().map(Some).chain([None]).collect();
        let Ok(best) = trie.most_frequent(&pattern, k, 1, never_cancelled::<Infallible>);
        Ok(best.map(|(count, words)| (words[context.len()], count)).collect())
    }

    /// Returns the `k` most frequent n-grams that match `pattern` and occur at least `min_count` times, with their
    /// counts, most frequent first.
    ///
    /// In the pattern, `*` matches any one word. A token of backslashes followed by a star is a literal with one
    /// backslash removed, so `\*` matches the word `*`. Words before the first `*` make the search faster, because only
    /// their part of the trie is read.
    ///
    /// # Errors
    ///
    /// Returns [`NotListable`] if the counts use the `hash` layout.
    pub fn matches(
        &self,
        pattern: impl AsRef<[u8]>,
        k: usize,
        min_count: u64,
    ) -> Result<Vec<(String, u64)>, NotListable> {
        let pattern = self.tokenized_pattern(pattern.as_ref());
        let Ok(found) = self.listable()?.matches(&pattern, k, min_count, never_cancelled::<Infallible>);
        Ok(found)
    }
}
