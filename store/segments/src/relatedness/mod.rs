//! What a store's two files for relatedness, `contexts` and `vectors`, share: stemming, the stop list, and the result
//! of a query.

mod normalize;
mod stop_list;

pub(crate) use normalize::is_word;
pub use normalize::{ENGLISH_STOP_WORDS, Normalizer, is_stop_token};
pub(crate) use stop_list::StopList;

/// The result of comparing two words, phrases or texts.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Relatedness {
    /// The relatedness score, from 0 (unrelated) to 1.
    pub score: f64,
    /// Whether the first and the second of the two compared inputs occur in the corpus. A text is known if any of its
    /// words is. An unknown word or bigram scores 0, except against itself.
    pub known: [bool; 2],
}
