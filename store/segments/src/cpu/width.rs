//! Widths of integers in bits.

/// Returns a mask of the low `width` bits. `width` must be below 64.
#[inline(always)]
pub(crate) fn mask(width: u32) -> u64 {
    1u64.wrapping_shl(width).wrapping_sub(1)
}

/// Returns the number of bits needed to store every value up to `largest`.
#[inline(always)]
pub fn width_of(largest: u64) -> u32 {
    u64::BITS - largest.leading_zeros()
}

/// A histogram of values by their width in bits. Encodings that store their widest values separately use it to choose a
/// width.
pub(crate) struct WidthCounts {
    by_width: [u64; 65],
    total: u64,
    widest: u32,
}

impl WidthCounts {
    pub(crate) fn from_values(values: impl Iterator<Item = u64>) -> Self {
        let mut by_width = [0; 65];
        for value in values {
            by_width[width_of(value) as usize] += 1;
        }
        let widest = by_width.iter().rposition(|&count| count > 0).unwrap_or(0) as u32;
        Self { by_width, total: by_width.iter().sum(), widest }
    }

    pub(crate) fn total(&self) -> u64 {
        self.total
    }

    pub(crate) fn widest(&self) -> u32 {
        self.widest
    }

    /// Returns the number of values that need more than `width` bits.
    #[inline]
    pub(crate) fn wider_than(&self, width: u32) -> u64 {
        self.by_width[..=self.widest as usize].iter().skip(width as usize + 1).sum()
    }
}
