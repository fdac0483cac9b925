//! Dispatch over the data structures (layouts) in which a language model can be stored.

use super::dash::{Dash, EliasFanoOffsets, PlainOffsets, QuantizedOffsets};
use super::hash::Hashed;
use super::kenlm::{Backward, Header, Probing, Structure, Trie};
use super::layout::Unigrams;
use super::line::Lines;
use super::reversed::Reversed;
use crate::error::FormatError;
use crate::file::{Scope, Section};
use crate::options::{LmLayout, OffsetForm};

/// An open language model, as one of the supported data structures (layouts).
pub(super) enum AnyLayout {
    DashQuantized(Dash<QuantizedOffsets>),
    DashEliasFano(Dash<EliasFanoOffsets>),
    DashPlain(Dash<PlainOffsets>),
    Reversed(Reversed),
    Hashed(Hashed),
    Lines(Lines),
    KenlmProbing(Backward<Probing>),
    KenlmTrie(Backward<Trie>),
}

/// Evaluates `$body` with `$layout` bound to the model's concrete layout, so that loops in the body need no dispatch.
macro_rules! with_layout {
    ($model:expr, $layout:ident => $body:expr) => {
        match &$model.layout {
            AnyLayout::DashQuantized($layout) => $body,
            AnyLayout::DashEliasFano($layout) => $body,
            AnyLayout::DashPlain($layout) => $body,
            AnyLayout::Reversed($layout) => $body,
            AnyLayout::Hashed($layout) => $body,
            AnyLayout::Lines($layout) => $body,
            AnyLayout::KenlmProbing($layout) => $body,
            AnyLayout::KenlmTrie($layout) => $body,
        }
    };
}
pub(super) use with_layout;

impl AnyLayout {
    /// Opens the n-grams of a model that is stored in the given layout, from the file sections under the name prefix
    /// `root`. `offsets`, the encoding of the offset tables, is required for the `dash` layout and ignored for the
    /// others.
    pub(super) fn open(
        root: &Scope,
        layout: LmLayout,
        offsets: Option<OffsetForm>,
        order: usize,
        unigrams: Unigrams,
    ) -> Result<Self, FormatError> {
        Ok(match (layout, offsets) {
            (LmLayout::Dash, Some(OffsetForm::Quantized)) => Self::DashQuantized(Dash::open(root, order, unigrams)?),
            (LmLayout::Dash, Some(OffsetForm::EliasFano)) => Self::DashEliasFano(Dash::open(root, order, unigrams)?),
            (LmLayout::Dash, Some(OffsetForm::Plain)) => Self::DashPlain(Dash::open(root, order, unigrams)?),
            (LmLayout::Dash, None) => return Err(root.nested("model").invalid()),
            (LmLayout::Trie, _) => Self::Reversed(Reversed::open(root, order, unigrams)?),
            (LmLayout::Hash, _) => Self::Hashed(Hashed::open(root, order, unigrams)?),
            (LmLayout::Line, _) => Self::Lines(Lines::open(root, order, unigrams)?),
        })
    }

    /// Opens the n-grams of a KenLM binary whose vocabulary has `words` words.
    pub(super) fn open_kenlm(file: &Section, header: &Header, words: u32) -> Self {
        let order = header.counts.len();
        match header.structure {
            Structure::Probing { multiplier, has_rest_costs } => {
                Self::KenlmProbing(Backward::new(Probing::open(file, header, multiplier, has_rest_costs), order, words))
            }
            Structure::Trie { bins, array_bits } => {
                Self::KenlmTrie(Backward::new(Trie::open(file, header, words, bins, array_bits), order, words))
            }
        }
    }
}
