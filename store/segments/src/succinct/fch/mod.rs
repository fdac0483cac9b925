//! The minimal perfect hash of Fox, Chen and Heath over 64-bit key hashes, in partitions.
//!
//! The top bits of a hash choose a partition of about 3,500 keys. Within it 60% of the keys go to
//! the first 30% of the buckets. A key's slot is a second hash plus its bucket's shift.
//!
//! | section      | content                                                                       |
//! |--------------|-------------------------------------------------------------------------------|
//! | `params`     | number of keys                                                                |
//! | `partitions` | 64 bits each: 12 of key count, 12 of seed, 40 of first slot                   |
//! | `pilots`     | 16 bits a bucket: 12 of shift, 4 that choose the second hash                  |

mod build;
mod gather;
mod keys;
mod search;

use std::hint::select_unpredictable;

pub(crate) use build::{build, build_mapped};
pub(crate) use keys::{Collected, KeySet};

use crate::cpu::hashing::scale;
use crate::error::FormatError;
use crate::file::{Scope, Section};

/// The average number of keys in a partition of the perfect hash. It leaves a margin for random variation below 4,095,
/// the most slots that a bucket's 12-bit displacement can span.
const KEYS_PER_PARTITION: u64 = 3500;
const KEYS_PER_BUCKET: u64 = 5;
const SHIFT_BITS: u32 = 12;
const SHIFT_MASK: u64 = (1 << SHIFT_BITS) - 1;
/// The bit position of a perfect hash partition's first slot number in its 64-bit entry, after its key count and seed.
const FIRST_SLOT_SHIFT: u32 = 2 * SHIFT_BITS;
/// The number of keys out of every 256 (60%) that hash to the dense buckets, the first 30% of a partition's buckets.
const DENSE_KEYS: u64 = 154;

/// The dimensions of a perfect hash: its numbers of partitions and of buckets in each, which map a key's hash to its
/// bucket. They are derived from the number of keys.
#[derive(Clone, Copy)]
struct Shape {
    partitions: u64,
    buckets: u64,
    dense_buckets: u64,
}

impl Shape {
    fn new(keys: u64) -> Self {
        let partitions = keys.div_ceil(KEYS_PER_PARTITION).max(1);
        // The extra buckets keep tiny key sets solvable.
        let buckets = keys.div_ceil(partitions * KEYS_PER_BUCKET) + 4;
        Self { partitions, buckets, dense_buckets: buckets * 3 / 10 }
    }

    #[inline(always)]
    fn partition(&self, hash: u64) -> u64 {
        scale(hash, self.partitions)
    }

    #[inline(always)]
    fn bucket(&self, hash: u64) -> u64 {
        let dense = (hash & 0xFF) < DENSE_KEYS;
        let first = select_unpredictable(dense, 0, self.dense_buckets);
        let count = select_unpredictable(dense, self.dense_buckets, self.buckets - self.dense_buckets);
        first + ((u64::from((hash >> 8) as u32) * count) >> 32)
    }
}

/// Returns a key's slot in its perfect hash partition before its bucket's displacement is added. The number `choice`
/// selects the hash function: it combines the partition's seed with the bucket's own choice.
#[inline(always)]
fn unshifted(hash: u64, choice: u64, keys: u64) -> u64 {
    let mixed = (hash ^ choice.wrapping_mul(0xD6E8_FEB8_6659_FD93)).wrapping_mul(0x9FB2_1C65_1E98_DF25);
    ((mixed >> 32) * keys) >> 32
}

pub(crate) struct PerfectHash {
    len: u64,
    shape: Shape,
    partitions: Section,
    pilots: Section,
}

impl PerfectHash {
    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [len] = scope.params()?;
        let shape = Shape::new(len);
        let partitions = scope.section("partitions")?;
        scope.ensure(partitions.len() / 8 == shape.partitions)?;
        Ok(Self { len, shape, partitions, pilots: scope.section("pilots")? })
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Returns the index of the pilot for the bucket that `hash` falls in. A pilot is the 16 bits that place a bucket's
    /// keys in the perfect hash: a displacement and a choice of second hash function.
    #[inline(always)]
    pub(crate) fn pilot_of(&self, hash: u64) -> u64 {
        self.shape.partition(hash) * self.shape.buckets + self.shape.bucket(hash)
    }

    #[inline(always)]
    pub(crate) fn prefetch_pilot(&self, pilot: u64) {
        self.pilots.prefetch(pilot * 2);
    }

    #[inline(always)]
    pub(crate) fn slot_with(&self, hash: u64, pilot: u64) -> u64 {
        let partition = self.partitions.u64(self.shape.partition(hash));
        let pilot = u64::from(self.pilots.u16(pilot));
        let keys = partition & SHIFT_MASK;
        let seed = partition & (SHIFT_MASK << SHIFT_BITS);
        let choice = seed | pilot >> SHIFT_BITS;
        let slot = unshifted(hash, choice, keys) + (pilot & SHIFT_MASK);
        // The smaller of the two is the slot modulo `keys`.
        (partition >> FIRST_SLOT_SHIFT) + slot.min(slot.wrapping_sub(keys))
    }

    /// Evaluates the perfect hash: returns the slot of the key with this hash, or an arbitrary slot if it is not a key.
    #[inline(always)]
    pub(crate) fn slot(&self, hash: u64) -> u64 {
        self.slot_with(hash, self.pilot_of(hash))
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::cpu::hashing::extend;
    use crate::error::BuildError;
    use crate::scratch::Scratch;
    use crate::testing::{reopen, scratch, seeded};

    #[test]
    fn every_key_gets_its_own_slot() {
        let mut sizes = (0..40).chain([3499, 3500, 3501, 7001, 120_000]);
        seeded(45, |rng| {
            let seed = rng.random();
            let hashes: Vec<u64> = (0..sizes.next().unwrap()).map(|key| extend(seed, key)).collect();
            let (sections, keys) = build_mapped(&scratch(), &hashes, |_| true, |key| key as u64).unwrap();
            let function = reopen(sections, PerfectHash::open);
            assert_eq!(keys.len(), hashes.len());
            for (&hash, key) in hashes.iter().zip(0..) {
                assert_eq!(keys[function.slot(hash) as usize], key);
            }
        });
    }

    /// A test input for a perfect hash, in which every third entry is not a key. The variable-length data of key `i` is
    /// `i % 4` copies of `i`.
    struct Repeated(Vec<u64>);

    impl KeySet for Repeated {
        type Item = [u32; 2];
        type Extra = usize;
        type Part = Vec<Vec<usize>>;

        fn hashes(&self) -> &[u64] {
            &self.0
        }

        fn is_key(&self, index: usize) -> bool {
            !index.is_multiple_of(3)
        }

        fn extras(&self) -> usize {
            3 * self.0.len()
        }

        fn collect(&self, index: usize, extras: &mut Vec<usize>) -> [u32; 2] {
            let start = extras.len() as u32;
            extras.extend(vec![index; index % 4]);
            [start, extras.len() as u32]
        }

        fn place(&self, part: &mut Self::Part, keys: &[Collected<Self>]) -> Result<(), BuildError> {
            part.extend(keys.iter().map(|&([start, end], extras)| extras[start as usize..end as usize].to_vec()));
            Ok(())
        }
    }

    #[test]
    fn keys_keep_their_slots_and_extras_with_any_memory_and_threads() {
        let keys = Repeated((0..100_000).map(|key| extend(7, key)).collect());
        let placed = [(1, 1 << 30), (2, 1 << 22), (7, 1 << 20), (3, 1)].map(|(threads, memory)| {
            let scratch = Scratch::new(&std::env::temp_dir(), memory);
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let mut by_slot = Vec::new();
            let sections = pool.install(|| build(&scratch, &keys, |part| by_slot.extend(part))).unwrap();
            let function = reopen(sections, PerfectHash::open);
            assert_eq!(by_slot.len(), 66_666);
            for index in (0..keys.0.len()).filter(|&index| keys.is_key(index)) {
                assert_eq!(by_slot[function.slot(keys.0[index]) as usize], vec![index; index % 4]);
            }
            by_slot
        });
        assert!(placed.iter().all(|by_slot| *by_slot == placed[0]));
    }

    #[test]
    fn equal_hashes_are_a_collision() {
        let mut hashes: Vec<u64> = (0..9000).map(|key| extend(1 << 60, key)).collect();
        hashes.push(hashes[17]);
        assert!(matches!(build_mapped(&scratch(), &hashes, |_| true, |key| key as u64), Err(BuildError::Collision)));
    }
}
