//! Splits the text of a query into the same tokens as a segment (a store's file of a model, counts, contexts or
//! vectors) does.
//!
//! Segments tokenize their queries themselves, so that programs that use only the reader crate get that too. This
//! module exists to show those tokens to the user.

use std::borrow::Cow;

use gramstore_segments::text::{END, Fields, Tokenizer};

/// How the queries to one segment (a store's file of a model, counts, contexts or vectors) are split into tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TextRule(pub(crate) Tokenizer);

impl TextRule {
    /// Tokenizes a query's text as the queried model, counts, contexts or vectors do, so that each word can be shown
    /// beside its score.
    #[inline]
    pub fn words(self, text: &[u8]) -> Words<'_> {
        Words(self.0.apply(text))
    }

    /// Returns the flags of `gramstore build` that select this tokenization, or none if it only splits at white space.
    pub fn flags(self) -> Vec<String> {
        self.0.flags()
    }

    /// Returns the underlying tokenizer, which splits and normalizes the text of queries.
    pub fn tokenizer(self) -> Tokenizer {
        self.0
    }
}

/// The sentences of a document: its lines that are not blank, or one empty sentence if it has none.
pub fn sentences_of(document: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines =
        document.split(|&byte| byte == b'\n').map(|line| line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line));
    let mut lines = lines.filter(|line| Fields::new(line).next().is_some());
    let first = lines.next().unwrap_or_default();
    std::iter::once(first).chain(lines)
}

/// The tokenized words of a query's text. Markers such as `<S>` keep the spelling in which they were given.
pub struct Words<'t>(Cow<'t, [u8]>);

impl Words<'_> {
    /// Iterates over the words, as bytes.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        Fields::new(&self.0)
    }

    /// Pairs the tokens of a scored sentence with their words. A token beyond the last word is `</s>`.
    pub fn beside<T>(&self, tokens: impl Iterator<Item = T>) -> impl Iterator<Item = (Cow<'_, str>, T)> {
        self.iter().chain([END.as_bytes()]).map(String::from_utf8_lossy).zip(tokens)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_split_at_four_kinds_of_white_space_only() {
        let words = TextRule(Tokenizer::default()).words(" The\tferry,\r\n<S> a\u{a0}b ".as_bytes());
        assert_eq!(words.iter().collect::<Vec<_>>(), ["The", "ferry,", "<S>", "a\u{a0}b"].map(str::as_bytes));
    }

    #[test]
    fn the_end_marker_is_named_only_if_it_was_scored() {
        let words = TextRule(Tokenizer::default()).words(b"a \xFF");
        let named = |tokens: usize| words.beside(0..tokens).map(|(word, _)| word).collect::<Vec<_>>();
        assert_eq!(named(2), ["a", "\u{FFFD}"]);
        assert_eq!(named(3), ["a", "\u{FFFD}", "</s>"]);
    }
}
