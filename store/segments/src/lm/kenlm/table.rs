//! A hash table with linear probing. A bucket is a 64-bit key and its value, and the key 0 marks an empty one. A search
//! starts at the key modulo the number of buckets.

use std::hint::select_unpredictable;

use super::offsets::TableLayout;
use super::u64_at;
use crate::file::Section;

/// Computes remainders by a fixed divisor with two multiplications. Division takes 30 cycles or more on many
/// processors.
#[derive(Clone, Copy)]
pub(super) struct Modulus {
    divisor: u64,
    reciprocal: u64,
}

impl Modulus {
    pub(super) fn new(divisor: u64) -> Self {
        Self { divisor, reciprocal: u64::MAX / divisor }
    }

    #[inline(always)]
    pub(super) fn remainder(self, value: u64) -> u64 {
        // This is the quotient, or one less.
        let quotient = ((u128::from(value) * u128::from(self.reciprocal)) >> 64) as u64;
        let rest = value - quotient * self.divisor;
        rest.min(rest.wrapping_sub(self.divisor))
    }
}

/// The number of buckets that one [`Table::scan`] reads, which is enough to resolve four in five searches.
const SCAN_BUCKETS: u64 = 4;

/// The result of scanning a few consecutive buckets for a key.
pub(super) struct ScanResult {
    /// The byte offset of the key's value, or 0 if the key was not found.
    pub(super) value: u64,
    /// Whether the search must continue, because the scan met neither the key nor an empty bucket.
    pub(super) is_pending: bool,
    /// The byte offset of the first bucket after the scanned ones, where an unresolved hash table lookup continues.
    pub(super) next: u64,
}

pub(super) struct Table {
    file: Section,
    layout: TableLayout,
    end: u64,
    buckets: Modulus,
}

impl Table {
    pub(super) fn new(file: &Section, layout: TableLayout) -> Self {
        let end = layout.start + layout.buckets * layout.bucket_bytes;
        Self { file: file.clone(), layout, end, buckets: Modulus::new(layout.buckets) }
    }

    /// Returns the byte offset of the bucket where the search for the hash `key` starts in a KenLM probing hash table.
    #[inline(always)]
    pub(super) fn home(&self, key: u64) -> u64 {
        self.layout.start + self.buckets.remainder(key) * self.layout.bucket_bytes
    }

    /// Prefetches the first two cache lines of buckets that a lookup of `key` reads. A failed lookup reads five buckets
    /// on average, so it usually reaches the second.
    #[inline(always)]
    pub(super) fn prefetch(&self, key: u64) {
        let home = self.home(key);
        self.file.prefetch(home);
        self.file.prefetch(home + 64);
    }

    #[inline(always)]
    pub(super) fn prefetch_scan(&self, bucket: u64) {
        self.file.prefetch(bucket);
        self.file.prefetch(bucket + SCAN_BUCKETS * self.layout.bucket_bytes - 1);
    }

    /// Looks for `key` in the [`SCAN_BUCKETS`] buckets from byte offset `bucket`, without branching on their contents.
    #[inline(always)]
    pub(super) fn scan(&self, key: u64, bucket: u64) -> ScanResult {
        let next = bucket + SCAN_BUCKETS * self.layout.bucket_bytes;
        if next >= self.end {
            return ScanResult { value: self.find(key).unwrap_or(0), is_pending: false, next };
        }
        let mut value = 0;
        let mut min_key = u64::MAX;
        for offset in (0..SCAN_BUCKETS).map(|index| bucket + index * self.layout.bucket_bytes) {
            let stored = u64_at(&self.file, offset);
            value = select_unpredictable(stored == key, offset + 8, value);
            min_key = min_key.min(stored);
        }
        ScanResult { value, is_pending: (value == 0) & (min_key != 0), next }
    }

    /// Returns the byte offset of the value stored for the hash `key` in a KenLM probing hash table, or `None` if the
    /// key is absent.
    #[inline(always)]
    pub(super) fn find(&self, key: u64) -> Option<u64> {
        let home = self.home(key);
        let mut bucket = home;
        loop {
            match u64_at(&self.file, bucket) {
                0 => return None,
                stored if stored == key => return Some(bucket + 8),
                _ => bucket += self.layout.bucket_bytes,
            }
            if bucket == self.end {
                bucket = self.layout.start;
            }
            // Only a damaged table has no empty bucket.
            if bucket == home {
                return None;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::Modulus;
    use crate::testing::seeded;

    #[test]
    fn remainders_are_those_of_division() {
        seeded(2000, |rng| {
            let divisor = (rng.random::<u64>() >> rng.random_range(12..64)).max(1);
            for value in [rng.random(), 0, u64::MAX, divisor, divisor - 1, u64::MAX / divisor * divisor] {
                assert_eq!(Modulus::new(divisor).remainder(value), value % divisor);
            }
        });
    }
}
