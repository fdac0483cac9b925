//! The vectors segment: a short dense vector for each frequent stem, for the relatedness of words, phrases and texts.
//!
//! A stem's id is its *row*, and the most frequent stem comes first.
//!
//! | section            | content                                                                        |
//! |--------------------|--------------------------------------------------------------------------------|
//! | `settings.params`  | the corpus size in tokens                                                      |
//! | `settings.stemmer` | the stemmer's name                                                             |
//! | `stoplist`         | [`StopList`]                                                                   |
//! | `stems`            | [`Vocabulary`]                                                                 |
//! | `counts`           | [`Packed`]: each row's count                                                   |
//! | `spellings.words`  | [`Vocabulary`]: corpus tokens, so that a query need not stem them. It starts   |
//! |                    | with the most frequent spelling of each row, in row order                      |
//! | `spellings.rows`   | [`Packed`]: the row of each remaining spelling                                 |
//! | `rows`             | [`Rows`]                                                                       |

mod build;
mod compare;
mod explain;
mod inspect;
mod nearest;
mod queries;
mod rows;
mod terms;
#[cfg(test)]
mod tests;

pub use build::{Embedded, build};
pub use explain::{ScorePart, VectorExplanation, WeighedWord};
pub use inspect::{Entry, InspectVectors};
pub use nearest::Similar;
pub use rows::MAX_DIMENSIONS;
use rows::Rows;

use crate::error::FormatError;
use crate::file::{OpenSegment, SegmentFile};
use crate::relatedness::{Normalizer, StopList};
use crate::succinct::bits::Packed;
use crate::succinct::vocabulary::Vocabulary;
use crate::text::{Tokenizer, WithTokenizer};

/// Measures how related two words, phrases or texts are, using a dense vector for each frequent word stem. The vectors
/// are derived from the words that occur near each stem in the corpus.
///
/// Start with [`Vectors::related`] to score a pair, or [`Vectors::similar`] to list the nearest words.
pub struct Vectors {
    total: u64,
    /// The number of word stems that have a vector.
    len: u64,
    normalizer: Normalizer,
    stop_list: StopList,
    stems: Vocabulary,
    counts: Packed,
    spellings: Vocabulary,
    other_rows: Packed,
    rows: Rows,
    tokenizer: Tokenizer,
}

impl OpenSegment for Vectors {
    fn open(file: &SegmentFile) -> Result<Self, FormatError> {
        let root = file.root();
        let settings = root.nested("settings");
        let [total] = settings.params()?;
        let normalizer = str::from_utf8(settings.section("stemmer")?.bytes()).ok().and_then(Normalizer::new);
        let stems = Vocabulary::open(&root.nested("stems"))?;
        Ok(Self {
            total,
            len: stems.len().into(),
            normalizer: normalizer.ok_or_else(|| settings.invalid())?,
            stop_list: StopList::open(&root.nested("stoplist"))?,
            counts: Packed::open(&root.nested("counts"))?,
            spellings: Vocabulary::open(&root.nested("spellings.words"))?,
            other_rows: Packed::open(&root.nested("spellings.rows"))?,
            rows: Rows::open(&root.nested("rows"), stems.len())?,
            stems,
            tokenizer: Tokenizer::default(),
        })
    }
}

impl WithTokenizer for Vectors {
    fn with_tokenizer(self, tokenizer: Tokenizer) -> Self {
        Self { tokenizer, ..self }
    }
}

impl Vectors {
    #[inline(always)]
    fn row_of_spelling(&self, id: u32) -> u32 {
        id.checked_sub(self.stems.len()).map_or(id, |other| self.other_rows.get_narrow(other.into()) as u32)
    }

    /// Returns the row of a token's word vector, if the token is one of the stored spellings. It is not lower-cased or
    /// stemmed first.
    #[inline(always)]
    fn row_of_token(&self, token: &str) -> Option<u32> {
        self.spellings.id(token.as_bytes()).map(|id| self.row_of_spelling(id))
    }

    /// Returns the most frequent spelling of the stem whose vector is in a given row of the matrix of vectors.
    fn word(&self, row: u32) -> &str {
        self.spellings.word(row)
    }
}
