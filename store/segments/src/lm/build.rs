//! Builds a store's language model file: the sections that all layouts share, plus the sections of the chosen layout.

use super::{dash, hash, line, reversed};
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::options::{LmLayout, LmOptions};
use crate::plain::grams::{Grams, Weights, write_listed};
use crate::scratch::Scratch;
use crate::succinct::vocabulary::{Vocabulary, Words};
use crate::text::BEGIN;

/// An uncompressed language model, the input of [`build`]. Its top order has no backoffs, and `<unk>` is a unigram.
pub struct Model {
    pub words: Words,
    /// The model's n-grams and their weights. The `trie` layout needs each n-gram last word first, with every prefix
    /// and suffix present.
    pub grams: Grams<Weights>,
    /// Whether `<unk>` was missing from the source model and added during the build, in which case n-gram counts and
    /// enumerations of the model's n-grams (as for export) omit it.
    pub unknown_added: bool,
    /// Whether every prefix and suffix of every n-gram is known to have its own probability in the model. If so, the
    /// build skips checking for them.
    pub is_known_closed: bool,
}

impl Model {
    pub fn new(words: Words, grams: Grams<Weights>, unknown_added: bool) -> Self {
        Self { words, grams, unknown_added, is_known_closed: false }
    }
}

/// Encodes an uncompressed language model in the layout that the build options select, and returns the sections of its
/// file in a store.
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
