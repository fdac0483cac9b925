//! Writes the sections that all model layouts share, and has the chosen layout add its own.

use super::{dash, hash, line, reversed};
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::options::{LmLayout, LmOptions};
use crate::plain::grams::{Grams, Weights, write_listed};
use crate::scratch::Scratch;
use crate::succinct::vocabulary::{Vocabulary, Words};
use crate::text::BEGIN;

/// A model to lay out. Its top order has no backoffs, and `<unk>` is one of its unigrams.
pub struct Model {
    pub words: Words,
    /// For the trie layout, the n-grams are reversed and closed under both prefix and suffix.
    pub grams: Grams<Weights>,
    /// The compiler added `<unk>`, so it does not count as listed.
    pub unknown_added: bool,
    /// It is known to list each prefix and suffix of its n-grams, which saves a search for them.
    pub is_known_closed: bool,
}

impl Model {
    pub fn new(words: Words, grams: Grams<Weights>, unknown_added: bool) -> Self {
        Self { words, grams, unknown_added, is_known_closed: false }
    }
}

pub fn build(scratch: &Scratch, model: Model, options: LmOptions) -> Result<Sections, BuildError> {
    let shared = shared_sections(scratch, &model, options);
    let Model { words, grams, is_known_closed, .. } = model;
    let layout = || match options.layout {
        LmLayout::Dash => dash::build(scratch, &grams, options.offsets, options.bits),
        LmLayout::Trie => reversed::build(scratch, &grams, options),
        LmLayout::Hash => hash::build(scratch, &grams, options),
        LmLayout::Line => line::build(scratch, grams, is_known_closed, words.position(BEGIN), options.bits),
    };
    let (layout, vocabulary) = rayon::join(layout, || Vocabulary::build(scratch, &words));
    Ok(shared.nest("vocabulary", vocabulary?).join(layout?))
}

fn shared_sections(scratch: &Scratch, model: &Model, options: LmOptions) -> Sections {
    let unknown_added = u64::from(model.unknown_added);
    let mut listed = model.grams.listed();
    listed[0] -= unknown_added;
    let params = Sections::with_params(&[options.layout as u64, options.offsets as u64, unknown_added]);
    let mut logprobs = Spool::new(scratch);
    for weights in model.grams.values[0].iter() {
        logprobs.write(&weights.logprob.to_le_bytes());
    }
    Sections::default().nest("model", write_listed(params, &listed)).spool("unigrams.logprobs", logprobs)
}
