//! Stores non-decreasing offsets of any size in four bytes each.

/// A list of non-decreasing offsets that stores only the low `BITS` bits of each. Tests use fewer than 32, to exercise
/// the carries.
#[derive(Clone, Default)]
pub(super) struct Ends<const BITS: u32 = 32> {
    low: Vec<u32>,
    /// For each multiple of 2^`BITS`, the index of the first offset that has reached it. This recovers the high bits of
    /// the offsets, which are not stored.
    carries: Vec<usize>,
}

impl<const BITS: u32> Ends<BITS> {
    pub(super) fn push(&mut self, end: usize) {
        self.carries.resize(end >> BITS, self.low.len());
        self.low.push((end & ((1 << BITS) - 1)) as u32);
    }

    pub(super) fn len(&self) -> usize {
        self.low.len()
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> usize {
        let high = self.carries.partition_point(|&first| first <= index);
        high << BITS | self.low[index] as usize
    }

    pub(super) fn memory(&self) -> usize {
        size_of_val(&self.low[..])
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn offsets_come_back_beyond_the_stored_bits() {
        seeded(20, |rng| {
            let mut ends = Ends::<6>::default();
            let mut expected = vec![rng.random_range(0..100)];
            for index in 0..300 {
                ends.push(expected[index]);
                expected.push(expected[index] + (rng.random_range(0..200) >> rng.random_range(0..9)));
            }
            assert_eq!(Vec::from_iter((0..ends.len()).map(|index| ends.get(index))), expected[..300]);
        });
    }
}
