//! The vectors segment: a short dense vector for each frequent stem, for the relatedness of words, phrases and texts.
//!
//! A stem's id is its *row*, and the most frequent stem comes first.
//!
//! | section            | content                                                                        |
//! |--------------------|--------------------------------------------------------------------------------|
//! | `settings.params`  | the tokens of the corpus                                                       |
//! | `settings.stemmer` | its name                                                                       |
//! | `stoplist`         | [`Keywords`]                                                                   |
//! | `stems`            | [`Vocabulary`]                                                                 |
//! | `counts`           | [`Packed`]: each row's count                                                   |
//! | `spellings.words`  | [`Vocabulary`]: tokens of the corpus, which so need no stemming. The first are |
//! |                    | the most frequent one of each row, in the order of the rows                    |
//! | `spellings.rows`   | [`Packed`]: the row of each of the others                                      |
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
use crate::relatedness::{Keywords, Normalizer};
use crate::succinct::bits::Packed;
use crate::succinct::vocabulary::Vocabulary;
use crate::text::{TakesText, Tokenizer};

/// How related words, phrases and texts are, judged by vectors of the words that stand near theirs.
pub struct Vectors {
    total: u64,
    /// How many rows there are.
    len: u64,
    normalizer: Normalizer,
    stop_list: Keywords,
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
            stop_list: Keywords::open(&root.nested("stoplist"))?,
            counts: Packed::open(&root.nested("counts"))?,
            spellings: Vocabulary::open(&root.nested("spellings.words"))?,
            other_rows: Packed::open(&root.nested("spellings.rows"))?,
            rows: Rows::open(&root.nested("rows"), stems.len())?,
            stems,
            tokenizer: Tokenizer::default(),
        })
    }
}

impl TakesText for Vectors {
    fn with_tokenizer(self, tokenizer: Tokenizer) -> Self {
        Self { tokenizer, ..self }
    }
}

impl Vectors {
    #[inline(always)]
    fn row_of_spelling(&self, id: u32) -> u32 {
        id.checked_sub(self.stems.len()).map_or(id, |other| self.other_rows.get_narrow(other.into()) as u32)
    }

    /// The row of a token that is written exactly as one in the table of spellings.
    #[inline(always)]
    fn spelt(&self, token: &str) -> Option<u32> {
        self.spellings.id(token.as_bytes()).map(|id| self.row_of_spelling(id))
    }

    /// The most frequent spelling of a row.
    fn word(&self, row: u32) -> &str {
        self.spellings.word(row)
    }
}
