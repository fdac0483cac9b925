//! The layout of a sort row: an n-gram's bit-packed word ids, followed by its 64-bit value.

use gramstore_segments::plain::grams::MAX_ORDER;
use gramstore_segments::width_of;

/// The row widths, counted in `u64`, that the sort is compiled for. The last holds an n-gram of the highest order with
/// 32-bit word ids.
pub(super) const WIDTHS: [usize; 6] = [2, 3, 4, 6, 9, MAX_ORDER / 2 + 1];

#[derive(Clone, Copy)]
pub(crate) struct Packing {
    order: usize,
    width: usize,
    bits: u32,
    /// For each word position of an n-gram, the index of the row's `u64` in which its id starts, and the id's shift
    /// within the 128 bits of that `u64` and the next.
    places: [(u8, u8); MAX_ORDER],
}

impl Packing {
    /// Returns the bit layout of sort rows for n-grams of the given order, whose word ids are at most the given
    /// maximum.
    pub(crate) fn new(order: usize, largest: u32) -> Self {
        let bits = width_of(largest.into()).max(1);
        let place = |index: usize| {
            let start = index * bits as usize;
            ((start / 64) as u8, (128 - start % 64 - bits as usize) as u8)
        };
        let places = std::array::from_fn(place);
        let id_limbs = (order * bits as usize).div_ceil(64);
        let width = WIDTHS[WIDTHS.partition_point(|&width| width <= id_limbs)];
        Self { order, width, bits, places }
    }

    #[inline]
    pub(crate) fn order(&self) -> usize {
        self.order
    }

    #[inline]
    pub(crate) fn width(&self) -> usize {
        self.width
    }

    /// Returns the largest word id that fits in the bits that a sort row has for each id.
    pub(crate) fn largest(&self) -> u32 {
        u32::MAX >> (32 - self.bits)
    }

    /// Returns the number of `u64` at the start of a sort row that hold word ids. Any others before the value are zero.
    pub(crate) fn key_limbs(&self) -> usize {
        (self.order * self.bits as usize).div_ceil(64)
    }

    pub(crate) fn row_bytes(&self) -> usize {
        self.width * size_of::<u64>()
    }

    /// Locates word number `index` in a packed row: returns the index of the `u64` in which its id starts, and the id's
    /// shift in the 128 bits from there on.
    #[inline]
    pub(crate) fn place(&self, index: usize) -> (usize, u32) {
        (self.places[index].0.into(), self.places[index].1.into())
    }

    #[inline]
    pub(crate) fn pack(&self, words: &[u32], value: u64, row: &mut [u64]) {
        let mut pending = 0u128;
        let mut pending_bits = 0;
        let mut limb = 0;
        for &word in words {
            pending = pending << self.bits | u128::from(word);
            pending_bits += self.bits;
            if pending_bits >= 64 {
                pending_bits -= 64;
                row[limb] = (pending >> pending_bits) as u64;
                limb += 1;
            }
        }
        row[limb] = (pending << (64 - pending_bits)) as u64;
        if limb + 2 < self.width {
            row[limb + 1..].fill(0);
        }
        row[self.width - 1] = value;
    }

    #[inline]
    pub(crate) fn word(&self, row: &[u64], index: usize) -> u32 {
        let (limb, shift) = self.place(index);
        let pair = u128::from(row[limb]) << 64 | u128::from(row[limb + 1]);
        ((pair >> shift) as u64 & ((1 << self.bits) - 1)) as u32
    }

    #[inline]
    pub(crate) fn unpack<'a>(&self, row: &[u64], words: &'a mut [u32; MAX_ORDER]) -> &'a [u32] {
        (0..self.order).for_each(|index| words[index] = self.word(row, index));
        &words[..self.order]
    }

    #[inline]
    pub(crate) fn value(&self, row: &[u64]) -> u64 {
        row[self.width - 1]
    }

    /// Whether two packed n-gram rows start with the same word ids, up to the given prefix length. The rows may be of
    /// different orders, but must use the same number of bits per id.
    #[inline]
    pub(crate) fn have_same_prefix(&self, a: &[u64], b: &[u64], len: usize) -> bool {
        let last_bit = len * self.bits as usize - 1;
        let (limb, shift) = (last_bit / 64, 63 - last_bit % 64);
        (0..limb).fold((a[limb] ^ b[limb]) >> shift, |differences, index| differences | (a[index] ^ b[index])) == 0
    }

    /// Returns the number of leading word ids that the packed rows of two different n-grams share.
    #[inline]
    pub(crate) fn shared_prefix(&self, a: &[u64], b: &[u64]) -> usize {
        let limb = (0..self.width - 1).find(|&index| a[index] != b[index]).unwrap_or(0);
        ((limb as u32 * 64 + (a[limb] ^ b[limb]).leading_zeros()) / self.bits) as usize
    }
}
