//! How the text of a query becomes tokens.
//!
//! A segment splits the text that it is given at spaces, tabs, CRs and LFs. Whatever must happen before that happens in
//! [`TextRule::apply`], which every sentence, n-gram, context, pattern and phrase passes on its way to a segment. A
//! single word, as a decoder gives it, is taken as it is.

use std::borrow::Cow;

use gramstore_segments::tokens::{END, Fields};

/// How the queries to one segment are split into tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextRule {
    /// The text is tokens already, with white space between them.
    AsGiven,
}

impl TextRule {
    /// The text, as bytes or as a string, with white space between its tokens.
    #[inline]
    pub(crate) fn apply<T: ToOwned + ?Sized>(self, text: &T) -> Cow<'_, T> {
        match self {
            Self::AsGiven => Cow::Borrowed(text),
        }
    }

    /// The words of a text, for showing them beside their answers.
    #[inline]
    pub fn words(self, text: &[u8]) -> Words<'_> {
        Words(self.apply(text))
    }
}

/// The words of a text. Markers are spelt as they were given.
pub struct Words<'t>(Cow<'t, [u8]>);

impl Words<'_> {
    /// Each word.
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
        let words = TextRule::AsGiven.words(" The\tferry,\r\n<S> a\u{a0}b ".as_bytes());
        assert_eq!(words.iter().collect::<Vec<_>>(), ["The", "ferry,", "<S>", "a\u{a0}b"].map(str::as_bytes));
    }

    #[test]
    fn the_end_marker_is_named_only_if_it_was_scored() {
        let words = TextRule::AsGiven.words(b"a \xFF");
        let named = |tokens: usize| words.beside(0..tokens).map(|(word, _)| word).collect::<Vec<_>>();
        assert_eq!(named(2), ["a", "\u{FFFD}"]);
        assert_eq!(named(3), ["a", "\u{FFFD}", "</s>"]);
    }
}
