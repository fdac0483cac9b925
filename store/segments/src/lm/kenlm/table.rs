//! A hash table with linear probing. A bucket is a 64-bit key and its value, and the key 0 marks an empty one. A search
//! starts at the key modulo the number of buckets.

use std::hint::select_unpredictable;

use super::places::TablePlace;
use super::u64_at;
use crate::file::Section;

/// Takes remainders by one number with two multiplications, where many processors take 30 cycles or more to divide.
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
    pub(super) fn of(self, value: u64) -> u64 {
        // This is the quotient, or one less.
        let quotient = ((u128::from(value) * u128::from(self.reciprocal)) >> 64) as u64;
        let rest = value - quotient * self.divisor;
        rest.min(rest.wrapping_sub(self.divisor))
    }
}

/// The buckets that one [`Table::glance`] covers. They settle four in five searches.
const GLANCE: u64 = 4;

/// What a few buckets say about a key.
pub(super) struct Glance {
    /// The place of its value, or 0.
    pub(super) value: u64,
    /// Whether it is neither there nor known to be absent.
    pub(super) is_open: bool,
    /// The place of the bucket after them.
    pub(super) next: u64,
}

pub(super) struct Table {
    file: Section,
    place: TablePlace,
    end: u64,
    buckets: Modulus,
}

impl Table {
    pub(super) fn new(file: &Section, place: TablePlace) -> Self {
        let end = place.start + place.buckets * place.bucket_bytes;
        Self { file: file.clone(), place, end, buckets: Modulus::new(place.buckets) }
    }

    #[inline(always)]
    pub(super) fn home(&self, key: u64) -> u64 {
        self.place.start + self.buckets.of(key) * self.place.bucket_bytes
    }

    /// A search that fails reads five buckets on average, and so mostly goes on in the next line.
    #[inline(always)]
    pub(super) fn prefetch(&self, key: u64) {
        let home = self.home(key);
        self.file.prefetch(home);
        self.file.prefetch(home + 64);
    }

    #[inline(always)]
    pub(super) fn prefetch_glance(&self, bucket: u64) {
        self.file.prefetch(bucket);
        self.file.prefetch(bucket + GLANCE * self.place.bucket_bytes - 1);
    }

    /// Looks for a key from a bucket on, without a branch that depends on what is there.
    #[inline(always)]
    pub(super) fn glance(&self, key: u64, bucket: u64) -> Glance {
        let next = bucket + GLANCE * self.place.bucket_bytes;
        if next >= self.end {
            return Glance { value: self.find(key).unwrap_or(0), is_open: false, next };
        }
        let mut value = 0;
        let mut least = u64::MAX;
        for place in (0..GLANCE).map(|index| bucket + index * self.place.bucket_bytes) {
            let stored = u64_at(&self.file, place);
            value = select_unpredictable(stored == key, place + 8, value);
            least = least.min(stored);
        }
        Glance { value, is_open: (value == 0) & (least != 0), next }
    }

    /// The place of the key's value.
    #[inline(always)]
    pub(super) fn find(&self, key: u64) -> Option<u64> {
        let home = self.home(key);
        let mut bucket = home;
        loop {
            match u64_at(&self.file, bucket) {
                0 => return None,
                stored if stored == key => return Some(bucket + 8),
                _ => bucket += self.place.bucket_bytes,
            }
            if bucket == self.end {
                bucket = self.place.start;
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
                assert_eq!(Modulus::new(divisor).of(value), value % divisor);
            }
        });
    }
}
