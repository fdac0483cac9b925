//! Decodes the weight records of [`crate::lm::records`] in as few instructions as possible.

use crate::cpu::width::mask;
use crate::error::FormatError;
use crate::file::{Rows, RowsView, Scope};
use crate::lm::weights::{Codebook, EXACT_BITS};
use crate::plain::grams::Weights;

/// Decodes either the probability or the backoff from the integer in which an n-gram's weights are packed.
struct Field {
    mask: u32,
    /// The `f32` weight of each quantization code. Empty for exact weights, so that one comparison both bounds-checks a
    /// code and detects that it is the `f32` itself.
    bins: Rows<4>,
}

impl Field {
    fn new(codebook: &Codebook) -> Self {
        Self { mask: mask(codebook.bits()) as u32, bins: Rows::new(codebook.bins().clone()) }
    }

    #[inline(always)]
    fn decode(&self, bits: u64) -> f32 {
        let code = bits as u32 & self.mask;
        match self.bins.view().get(code) {
            Some(&bin) => f32::from_le_bytes(bin),
            None => f32::from_bits(code),
        }
    }
}

/// Decodes an n-gram's probability and backoff from the integer in which they are packed. Higher bits are ignored.
pub(super) struct Decoder {
    logprobs: Field,
    backoffs: Field,
    logprob_bits: u32,
    pub(super) code_bits: u32,
}

impl Decoder {
    pub(super) fn open(scope: &Scope, is_top: bool) -> Result<Self, FormatError> {
        let codebook = Codebook::open(&scope.nested("logprobs"))?;
        let logprob_bits = codebook.bits();
        let logprobs = Field::new(&codebook);
        if is_top {
            let zeros = Field { mask: 0, bins: logprobs.bins.clone().without_rows() };
            return Ok(Self { logprobs, backoffs: zeros, logprob_bits, code_bits: logprob_bits });
        }
        let codebook = Codebook::open(&scope.nested("backoffs"))?;
        Ok(Self { logprobs, backoffs: Field::new(&codebook), logprob_bits, code_bits: logprob_bits + codebook.bits() })
    }

    #[inline(always)]
    pub(super) fn logprob(&self, code: u64) -> f32 {
        self.logprobs.decode(code)
    }

    #[inline(always)]
    pub(super) fn backoff(&self, code: u64) -> f32 {
        self.backoffs.decode(code.wrapping_shr(self.logprob_bits))
    }

    /// Returns a function that splits an n-gram's packed weights into its probability code and its backoff code.
    #[inline(always)]
    pub(super) fn splitter(&self) -> impl Fn(u64) -> [u32; 2] + use<> {
        let Self { logprob_bits, .. } = *self;
        let masks = [self.logprobs.mask, self.backoffs.mask];
        move |code| [code as u32 & masks[0], code.wrapping_shr(logprob_bits) as u32 & masks[1]]
    }

    /// Returns the two tables that map quantization codes to probabilities and to backoffs. A code that is not in its
    /// table is the `f32` itself.
    #[inline(always)]
    pub(super) fn bins(&self) -> [RowsView<'_, 4>; 2] {
        [self.logprobs.bins.view(), self.backoffs.bins.view()]
    }

    pub(super) fn is_exact(&self) -> bool {
        self.logprob_bits == EXACT_BITS
    }

    pub(super) fn weights(&self, code: u64) -> Weights {
        Weights { logprob: self.logprob(code), backoff: self.backoff(code) }
    }
}
