//! Records: an n-gram's weights packed into one integer, as the `line`, `trie` and `hash` layouts store them. The
//! probability's code is in the low bits. The backoff's code follows, except in the top order.
//!
//! `logprobs` and `backoffs` are the codebooks. Unigrams have only `unigrams.backoffs`, as `f32`.

use super::weights::{Codebook, Encoder};
use crate::cpu::width::mask;
use crate::error::FormatError;
use crate::file::{Scope, Sections, Spool};
use crate::plain::grams::{Grams, Weights};
use crate::scratch::Scratch;

/// Builds the `unigrams.backoffs` section of a model, which holds each word's backoff weight as an `f32`.
pub(super) fn unigram_backoffs(scratch: &Scratch, unigrams: &[Weights]) -> Sections {
    let mut backoffs = Spool::new(scratch);
    for weights in unigrams {
        backoffs.write(&weights.backoff.to_le_bytes());
    }
    Sections::default().spool("unigrams.backoffs", backoffs)
}

/// Packs the probability and the backoff of each n-gram of one order into one integer, called a record.
pub(super) struct RecordEncoder {
    logprobs: Encoder,
    backoffs: Option<Encoder>,
}

impl RecordEncoder {
    pub(super) fn train(grams: &Grams<Weights>, level: usize, code_bits: u32) -> Self {
        Self::train_on(grams.values[level].iter().copied(), level + 1 == grams.order(), code_bits)
    }

    pub(super) fn train_on(
        weights: impl ExactSizeIterator<Item = Weights> + Clone,
        is_top: bool,
        code_bits: u32,
    ) -> Self {
        let backoffs = (!is_top).then(|| Encoder::train(code_bits, weights.clone().map(|weights| weights.backoff)));
        Self { logprobs: Encoder::train(code_bits, weights.map(|weights| weights.logprob)), backoffs }
    }

    pub(super) fn bits(&self) -> u32 {
        self.logprobs.bits() + self.backoffs.as_ref().map_or(0, Encoder::bits)
    }

    #[inline]
    pub(super) fn encode(&self, weights: Weights) -> u64 {
        let backoff = self.backoffs.as_ref().map_or(0, |backoffs| backoffs.encode(weights.backoff));
        u64::from(backoff) << self.logprobs.bits() | u64::from(self.logprobs.encode(weights.logprob))
    }

    pub(super) fn sections(&self) -> Sections {
        let sections = Sections::default().nest("logprobs", self.logprobs.sections());
        match &self.backoffs {
            Some(backoffs) => sections.nest("backoffs", backoffs.sections()),
            None => sections,
        }
    }
}

/// Unpacks the integers (records) stored for the n-grams of one order into probabilities and backoffs.
pub(super) struct RecordDecoder {
    logprobs: Codebook,
    backoffs: Option<Codebook>,
}

impl RecordDecoder {
    pub(super) fn open(scope: &Scope, is_top: bool) -> Result<Self, FormatError> {
        let backoffs = (!is_top).then(|| Codebook::open(&scope.nested("backoffs"))).transpose()?;
        Ok(Self { logprobs: Codebook::open(&scope.nested("logprobs"))?, backoffs })
    }

    #[inline(always)]
    pub(super) fn decode(&self, code: u64) -> Weights {
        let backoff = self.backoffs.as_ref().map_or(0.0, |backoffs| backoffs.decode(code >> self.logprobs.bits()));
        Weights { logprob: self.logprobs.decode(code & mask(self.logprobs.bits())), backoff }
    }
}
