//! Solves one partition of a perfect hash: finds for each bucket a pilot (a displacement and a choice of hash function)
//! such that every key gets its own slot.

use super::{SHIFT_BITS, SHIFT_MASK, Shape, unshifted};
use crate::error::BuildError;

const MAX_KEYS: usize = SHIFT_MASK as usize;
/// The number of seeds to try for one partition of a perfect hash. Two equal key hashes fail under every seed, and
/// nothing else fails under this many.
const SEEDS: u64 = 64;
/// The number of second hash functions that a perfect hash bucket can choose from. The choice is stored in the bits
/// above the bucket's displacement.
const CHOICES: u64 = 1 << (u16::BITS - SHIFT_BITS);

/// A bitmap of the occupied slots of a perfect hash partition, stored twice in a row so that a 64-bit window never has
/// to wrap around.
struct SlotBitmap {
    words: [u64; 2 * MAX_KEYS.div_ceil(64) + 2],
    keys: usize,
    /// The slot at which the search for a free one resumes. It serves the hash buckets of one key, which are placed
    /// last and each take the next free slot.
    next_free: usize,
}

impl SlotBitmap {
    #[inline(always)]
    fn window(&self, slot: usize) -> u64 {
        ((u128::from(self.words[slot / 64 + 1]) << 64 | u128::from(self.words[slot / 64])) >> (slot % 64)) as u64
    }

    #[inline(always)]
    fn is_free(&self, slot: usize) -> bool {
        self.words[slot / 64] >> (slot % 64) & 1 == 0
    }

    /// Marks all the given slots of a perfect hash partition as occupied. If one is already occupied or is repeated,
    /// changes nothing and returns `false`.
    #[inline(always)]
    fn take_all(&mut self, slots: &[u16]) -> bool {
        for (index, &slot) in slots.iter().enumerate() {
            if !self.is_free(slot.into()) {
                for &taken in &slots[..index] {
                    self.release(taken.into());
                }
                return false;
            }
            self.take(slot.into());
        }
        true
    }

    #[inline(always)]
    fn take(&mut self, slot: usize) {
        for bit in [slot, slot + self.keys] {
            self.words[bit / 64] |= 1 << (bit % 64);
        }
    }

    fn release(&mut self, slot: usize) {
        for bit in [slot, slot + self.keys] {
            self.words[bit / 64] &= !(1 << (bit % 64));
        }
    }

    /// Finds a displacement that moves all of a hash bucket's slots, `pattern`, to free slots. Applies it to `pattern`,
    /// and occupies those slots. Returns the displacement, or `None` if there is none.
    #[inline(always)]
    fn fit(&mut self, pattern: &mut [u16]) -> Option<usize> {
        let keys = self.keys;
        let wrap = |slot: usize| slot.min(slot.wrapping_sub(keys));
        let shift = if let [only] = *pattern {
            self.next_free = (self.next_free..keys).find(|&slot| self.is_free(slot))?;
            wrap(self.next_free + keys - usize::from(only))
        } else {
            wrap(self.first_fit(pattern)?)
        };
        for slot in &mut *pattern {
            *slot = wrap(usize::from(*slot) + shift) as u16;
        }
        // Two keys of the bucket may have the same slot, which no shift can fix.
        let is_taken = self.take_all(pattern);
        is_taken.then_some(shift)
    }

    /// Returns the smallest displacement that moves all of a hash bucket's slots, `pattern`, to free slots. One OR for
    /// each key tests 64 displacements at once (look-ahead galloping).
    #[inline(always)]
    fn first_fit(&self, pattern: &[u16]) -> Option<usize> {
        (0..self.keys).step_by(64).find_map(|first| {
            let blocked = pattern.iter().fold(0, |blocked, &slot| blocked | self.window(usize::from(slot) + first));
            (blocked != u64::MAX).then(|| first + blocked.trailing_ones() as usize)
        })
    }
}

/// The solver that gives each key in one partition of a perfect hash its own slot. Its buffers are reused from one
/// partition to the next.
#[derive(Default)]
pub(super) struct Search {
    bucket_starts: Vec<u16>,
    /// The hash of each key in the partition being solved, with the key's index, grouped by hash bucket.
    grouped: Vec<(u64, u16)>,
    /// The non-empty hash buckets in the order in which they get slots, largest first. Each entry has the bitwise NOT
    /// of the bucket's size in its high 16 bits, and its number in the low 16.
    largest_first: Vec<u32>,
    pattern: Vec<u16>,
    /// For each slot of the solved perfect hash partition, the index of the key that was placed there.
    pub(super) keys_by_slot: Vec<u16>,
}

impl Search {
    /// Gives each of `hashes`, the keys of one perfect hash partition, its own slot, and returns the seed that worked.
    /// Writes each bucket's hash parameters to the array `pilots`, and each slot's key to the solver's array
    /// `keys_by_slot`.
    pub(super) fn solve(&mut self, shape: Shape, hashes: &[u64], pilots: &mut [u16]) -> Result<u64, BuildError> {
        if hashes.len() > MAX_KEYS {
            return Err(BuildError::Collision);
        }
        self.group(shape, hashes);
        for seed in 0..SEEDS {
            let placed = self.place(seed, pilots);
            if placed.is_some() {
                return Ok(seed);
            }
        }
        Err(BuildError::Collision)
    }

    fn group(&mut self, shape: Shape, hashes: &[u64]) {
        let starts = &mut self.bucket_starts;
        starts.clear();
        starts.resize(shape.buckets as usize + 1, 0);
        for &hash in hashes {
            starts[shape.bucket(hash) as usize] += 1;
        }

        self.largest_first.clear();
        let filled = starts.iter().zip(0..).filter(|&(&size, _)| size > 0);
        self.largest_first.extend(filled.map(|(&size, bucket)| u32::from(!size) << 16 | bucket));
        self.largest_first.sort_unstable();

        // Each size becomes its bucket's end, and moves down to the start as the bucket is filled.
        let mut end = 0;
        for size in starts.iter_mut() {
            end += *size;
            *size = end;
        }
        self.grouped.resize(hashes.len(), (0, 0));
        for (&hash, index) in hashes.iter().zip(0..) {
            let start = &mut starts[shape.bucket(hash) as usize];
            *start -= 1;
            self.grouped[usize::from(*start)] = (hash, index);
        }
        self.keys_by_slot.resize(hashes.len(), 0);
    }

    /// Tries to give every key of a perfect hash partition its own slot under the given hash seed, and writes each
    /// bucket's hash parameters to the array `pilots`. Returns `None` if some bucket fits nowhere.
    fn place(&mut self, seed: u64, pilots: &mut [u16]) -> Option<()> {
        let mut taken = SlotBitmap { words: [0; _], keys: self.grouped.len(), next_free: 0 };
        for &entry in &self.largest_first {
            let bucket = usize::from(entry as u16);
            let members = &self.grouped[self.bucket_starts[bucket].into()..self.bucket_starts[bucket + 1].into()];
            pilots[bucket] = place_bucket(&mut taken, seed, members, &mut self.pattern)?;
            for (&(_, index), &slot) in members.iter().zip(&self.pattern) {
                self.keys_by_slot[usize::from(slot)] = index;
            }
        }
        Some(())
    }
}

/// Occupies a free slot for each key of a perfect hash bucket, and leaves those slots in the vector `pattern`. Returns
/// the bucket's pilot (its displacement and choice of hash function), or `None` if the bucket fits nowhere.
#[inline(always)]
fn place_bucket(taken: &mut SlotBitmap, seed: u64, members: &[(u64, u16)], pattern: &mut Vec<u16>) -> Option<u16> {
    let keys = taken.keys as u64;
    for choice in 0..CHOICES {
        pattern.clear();
        pattern.extend(members.iter().map(|&(hash, _)| unshifted(hash, seed << SHIFT_BITS | choice, keys) as u16));
        let shift = taken.fit(pattern);
        if let Some(shift) = shift {
            return Some((choice << SHIFT_BITS) as u16 | shift as u16);
        }
    }
    None
}
