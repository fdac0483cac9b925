//! Writes a store's file of word vectors.

use super::rows::Rows;
use crate::error::BuildError;
use crate::file::Sections;
use crate::relatedness::{Normalizer, StopList};
use crate::scratch::Scratch;
use crate::succinct::bits::Packed;
use crate::succinct::vocabulary::{Vocabulary, Words};

/// The input to [`build`]: the stems with their vectors, one row for each stem.
pub struct Embedded<'a> {
    /// The word stems that have vectors, in the order of the rows of the vector matrix.
    pub stems: &'a Words,
    pub counts: &'a [u64],
    /// The corpus tokens that map to the stems: first the most frequent spelling of each stem, in the stems' order, and
    /// then all other spellings. No spelling is a stop token.
    pub spellings: &'a Words,
    /// The index of the stem of each less frequent spelling, that is, of each entry in the list of spellings after the
    /// leading ones, which are each stem's most frequent spelling.
    pub other_rows: &'a [u32],
    pub dimensions: usize,
    /// The word vectors as a row-major matrix, with one row for each stem and one column for each dimension.
    pub values: &'a [f32],
    /// The stop words, lower-cased and without duplicates.
    pub stop_words: &'a Words,
    pub normalizer: &'a Normalizer,
    /// The corpus size in tokens.
    pub total: u64,
}

/// Builds the sections of a store's file of word vectors.
pub fn build(scratch: &Scratch, data: &Embedded) -> Result<Sections, BuildError> {
    let settings = Sections::with_params(&[data.total]).bytes("stemmer", data.normalizer.name().into());
    Ok(Sections::default()
        .nest("settings", settings)
        .nest("stoplist", StopList::build(scratch, data.stop_words)?)
        .nest("stems", Vocabulary::build(scratch, data.stems)?)
        .nest("counts", Packed::build(scratch, data.counts.iter().copied()))
        .nest("spellings.words", Vocabulary::build(scratch, data.spellings)?)
        .nest("spellings.rows", Packed::build(scratch, data.other_rows.iter().map(|&row| row.into())))
        .nest("rows", Rows::build(scratch, data.dimensions, data.values.chunks_exact(data.dimensions))))
}
