//! What the `contexts` and `vectors` segments share: stemming, the stop list, and the result of a query.

mod keywords;
mod normalize;

pub(crate) use keywords::Keywords;
pub(crate) use normalize::is_word;
pub use normalize::{ENGLISH_STOP_WORDS, Normalizer, is_stop_token};

/// How related two phrases or texts are.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Relatedness {
    /// From 0 to 1.
    pub score: f64,
    /// Whether the corpus has each side; for a text, any of its words. An unknown phrase scores 0, except
    /// against itself.
    pub known: [bool; 2],
}
