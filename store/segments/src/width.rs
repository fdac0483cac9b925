//! Widths of integers in bits.

/// The low `width` bits, for a width below 64.
#[inline(always)]
pub(crate) fn mask(width: u32) -> u64 {
    1u64.wrapping_shl(width).wrapping_sub(1)
}

/// The number of bits that hold every value up to `largest`.
#[inline(always)]
pub fn width_of(largest: u64) -> u32 {
    u64::BITS - largest.leading_zeros()
}
