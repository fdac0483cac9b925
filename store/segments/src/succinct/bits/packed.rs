//! A bit-packed array of fixed-width integers. `params` has the length and the width, and `bits` the integers, back to
//! back.

use super::BitWriter;
use crate::cpu::width::width_of;
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections};
use crate::scratch::Scratch;

pub(crate) struct Packed {
    bits: Section,
    len: u64,
    width: u32,
}

impl Packed {
    /// Encodes a sequence of integers as the file sections of a bit-packed array, giving each the bit width of the
    /// largest.
    pub(crate) fn build(scratch: &Scratch, values: impl Iterator<Item = u64> + Clone) -> Sections {
        let width = width_of(values.clone().max().unwrap_or(0));
        let mut bits = BitWriter::new(scratch);
        let mut len = 0;
        for value in values {
            bits.push(value, width);
            len += 1;
        }
        Self::sections(len, width, bits)
    }

    /// Returns the file sections of a bit-packed array whose `len` values have already been written to the bit stream
    /// `bits`.
    pub(crate) fn sections(len: u64, width: u32, bits: BitWriter) -> Sections {
        Sections::with_params(&[len, width.into()]).spool("bits", bits.finish())
    }

    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [len, width] = scope.params()?;
        let bits = scope.section("bits")?;
        scope.ensure(width <= 64 && len.saturating_mul(width) <= bits.len() * 8)?;
        Ok(Self { bits, len, width: width as u32 })
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: u64) -> u64 {
        self.bits.wide_bits(index.wrapping_mul(self.width.into()), self.width)
    }

    /// Returns the value at `index`, like `get`, for arrays whose values have at most 57 bits, as ids and positions do.
    #[inline(always)]
    pub(crate) fn get_narrow(&self, index: u64) -> u64 {
        self.bits.bits(index.wrapping_mul(self.width.into()), self.width)
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, index: u64) {
        // A load reads eight bytes, which may extend into the next cache line.
        let byte = index.wrapping_mul(self.width.into()) / 8;
        self.bits.prefetch(byte);
        self.bits.prefetch(byte + 7);
    }
}
