//! Where each id is in a row.

use gramstore_segments::grams::MAX_ORDER;
use gramstore_segments::width_of;

/// The row widths that the sort is compiled for. The last holds the highest order in 32-bit ids.
pub(super) const WIDTHS: [usize; 6] = [2, 3, 4, 6, 9, MAX_ORDER / 2 + 1];

#[derive(Clone, Copy)]
pub(crate) struct Packing {
    order: usize,
    width: usize,
    bits: u32,
    /// For each id, its limb and its shift. No id straddles two limbs.
    places: [(u8, u8); MAX_ORDER],
}

impl Packing {
    /// Rows of `order` ids up to `largest`.
    pub(crate) fn new(order: usize, largest: u32) -> Self {
        let bits = width_of(largest.into()).max(1);
        let per_limb = (64 / bits) as usize;
        let places =
            std::array::from_fn(|index| ((index / per_limb) as u8, (64 - bits * (index % per_limb + 1) as u32) as u8));
        let id_limbs = order.div_ceil(per_limb);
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

    pub(crate) fn row_bytes(&self) -> usize {
        self.width * size_of::<u64>()
    }

    /// The limb and the shift of an id.
    #[inline]
    pub(crate) fn place(&self, index: usize) -> (usize, u32) {
        (self.places[index].0.into(), self.places[index].1.into())
    }

    #[inline]
    pub(crate) fn pack(&self, words: &[u32], value: u64, row: &mut [u64]) {
        let mut words = words.iter().zip(&self.places).peekable();
        for (limb, number) in row.iter_mut().zip(0..) {
            *limb = 0;
            while let Some((&word, &(_, shift))) = words.next_if(|(_, place)| place.0 == number) {
                *limb |= u64::from(word) << shift;
            }
        }
        row[self.width - 1] = value;
    }

    #[inline]
    pub(crate) fn word(&self, row: &[u64], index: usize) -> u32 {
        let (limb, shift) = self.place(index);
        (row[limb] >> shift & ((1 << self.bits) - 1)) as u32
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

    /// Whether two rows start with the same `len` ids. Their packings may differ in the order only.
    #[inline]
    pub(crate) fn have_same_prefix(&self, a: &[u64], b: &[u64], len: usize) -> bool {
        let (limb, shift) = self.place(len - 1);
        (0..limb).fold((a[limb] ^ b[limb]) >> shift, |differences, index| differences | (a[index] ^ b[index])) == 0
    }

    /// How many leading ids two different rows share.
    #[inline]
    pub(crate) fn shared_prefix(&self, a: &[u64], b: &[u64]) -> usize {
        let limb = (0..self.width - 1).find(|&index| a[index] != b[index]).unwrap_or(0);
        limb * (64 / self.bits) as usize + ((a[limb] ^ b[limb]).leading_zeros() / self.bits) as usize
    }
}
