//! Writes a vectors segment.

use super::rows::Rows;
use crate::error::BuildError;
use crate::file::Sections;
use crate::relatedness::{Keywords, Normalizer};
use crate::scratch::Scratch;
use crate::succinct::bits::Packed;
use crate::succinct::vocabulary::{Vocabulary, Words};

/// Stems with their vectors.
pub struct Embedded<'a> {
    /// One for each row.
    pub stems: &'a Words,
    pub counts: &'a [u64],
    /// The most frequent spelling of each row, and then any others. None is a stop token.
    pub spellings: &'a Words,
    /// The row of each of those others.
    pub other_rows: &'a [u32],
    pub dimensions: usize,
    /// That many values for each row.
    pub values: &'a [f32],
    /// In lower case, and distinct.
    pub stop_words: &'a Words,
    pub normalizer: &'a Normalizer,
    /// The tokens of the corpus.
    pub total: u64,
}

pub fn build(scratch: &Scratch, data: &Embedded) -> Result<Sections, BuildError> {
    let settings = Sections::with_params(&[data.total]).bytes("stemmer", data.normalizer.name().into());
    Ok(Sections::default()
        .nest("settings", settings)
        .nest("stoplist", Keywords::build(scratch, data.stop_words)?)
        .nest("stems", Vocabulary::build(scratch, data.stems)?)
        .nest("counts", Packed::build(scratch, data.counts.iter().copied()))
        .nest("spellings.words", Vocabulary::build(scratch, data.spellings)?)
        .nest("spellings.rows", Packed::build(scratch, data.other_rows.iter().map(|&row| row.into())))
        .nest("rows", Rows::build(scratch, data.dimensions, data.values.chunks_exact(data.dimensions))))
}
