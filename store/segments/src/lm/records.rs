//! The weights of one order as fixed-width records, for the trie and hash layouts.
//!
//! `bits`: for each n-gram its probability's code, then its backoff's unless the order is the top.
//! `logprobs` and `backoffs` are the codebooks. Unigrams have only `unigrams.backoffs`, as `f32`.

use super::weights::{Codebook, Encoder};
use crate::bits::BitWriter;
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections, Spool};
use crate::grams::Weights;
use crate::scratch::Scratch;

pub(super) struct Records {
    bits: Section,
    logprobs: Codebook,
    backoffs: Option<Codebook>,
    width: u64,
}

pub(super) fn unigram_backoffs(scratch: &Scratch, unigrams: &[Weights]) -> Sections {
    let mut backoffs = Spool::new(scratch);
    unigrams.iter().for_each(|weights| backoffs.write(&weights.backoff.to_le_bytes()));
    Sections::default().spool("unigrams.backoffs", backoffs)
}

impl Records {
    pub(super) fn build(scratch: &Scratch, weights: &[Weights], code_bits: u32, is_top: bool) -> Sections {
        let logprobs = Encoder::train(code_bits, weights.iter().map(|weights| weights.logprob));
        let backoffs = (!is_top).then(|| Encoder::train(code_bits, weights.iter().map(|weights| weights.backoff)));
        let mut bits = BitWriter::new(scratch);
        for weights in weights {
            bits.push(logprobs.encode(weights.logprob).into(), code_bits);
            if let Some(backoffs) = &backoffs {
                bits.push(backoffs.encode(weights.backoff).into(), code_bits);
            }
        }
        let sections = Sections::default().spool("bits", bits.finish()).nest("logprobs", logprobs.sections());
        backoffs.into_iter().fold(sections, |sections, backoffs| sections.nest("backoffs", backoffs.sections()))
    }

    /// The records of the orders from 2 to `top`.
    pub(super) fn open_all(root: &Scope, top: usize) -> Result<Vec<Self>, FormatError> {
        let open = |order| {
            let scope = root.nested(format!("weights.{order}"));
            let logprobs = Codebook::open(&scope.nested("logprobs"))?;
            let backoffs = (order < top).then(|| Codebook::open(&scope.nested("backoffs"))).transpose()?;
            let width = (logprobs.bits() + backoffs.as_ref().map_or(0, Codebook::bits)).into();
            Ok(Self { bits: scope.section("bits")?, logprobs, backoffs, width })
        };
        (2..=top).map(open).collect()
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, index: u64) {
        self.bits.prefetch(index.wrapping_mul(self.width) / 8);
    }

    #[inline(always)]
    pub(super) fn get(&self, index: u64) -> Weights {
        let position = index.wrapping_mul(self.width);
        let logprob = self.logprobs.decode(self.bits.bits(position, self.logprobs.bits()));
        let backoff = match &self.backoffs {
            Some(backoffs) => {
                backoffs.decode(self.bits.bits(position.wrapping_add(self.logprobs.bits().into()), backoffs.bits()))
            }
            None => 0.0,
        };
        Weights { logprob, backoff }
    }
}
