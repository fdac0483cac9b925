//! The warnings that a query can give, and their wording in every front end.

use std::fmt;

/// A reason why the answer to a query may be misleading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Warning {
    /// A phrase or a pattern is longer than any n-gram of the counts, and so cannot be found.
    PhraseTooLong {
        /// The number of tokens in the queried phrase that was too long.
        tokens: usize,
        /// The order of the counts: the number of tokens in their longest n-grams.
        order: usize,
    },
    /// Most words of the scored text are not in the vocabulary.
    MostlyUnknown {
        /// The number of out-of-vocabulary words among the scored words that were examined.
        unknown: u64,
        /// The number of scored words that were checked against the vocabulary.
        words: u64,
    },
    /// Paragraphs were scored as single sentences, by a model or counts whose source text was split into sentences.
    UnsplitParagraphs,
}

impl Warning {
    /// The name by which a program recognises the warning.
    pub fn code(self) -> &'static str {
        match self {
            Self::PhraseTooLong { .. } => "phrase_too_long",
            Self::MostlyUnknown { .. } => "mostly_unknown",
            Self::UnsplitParagraphs => "unsplit_paragraphs",
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::PhraseTooLong { tokens, order } => write!(
                out,
                "a phrase has {tokens} tokens, but the counts are of order {order}, so it is not found even if the \
                 corpus has it; look up its {order}-grams, or build with a higher --order"
            ),
            Self::MostlyUnknown { unknown, words } => write!(
                out,
                "{unknown} of {words} sampled words are unknown to the model, so the scores say little; check that \
                 the text has the tokenization, case and language of the model's own text"
            ),
            Self::UnsplitParagraphs => out.write_str(
                "the model was built with --split-sentences, but paragraphs are being scored as single sentences; \
                 split the text into sentences first, or use gramstore score --split-sentences",
            ),
        }
    }
}
