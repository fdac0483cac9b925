//! The search for the shifts of one partition.

use super::{SHIFT_BITS, SHIFT_MASK, Shape, unshifted};
use crate::error::BuildError;

const MOST_KEYS: usize = SHIFT_MASK as usize;

/// The taken slots, written twice in a row so that a window of them never has to wrap.
struct Taken {
    words: [u64; 2 * MOST_KEYS.div_ceil(64) + 2],
    keys: usize,
}

impl Taken {
    #[inline(always)]
    fn window(&self, slot: usize) -> u64 {
        ((u128::from(self.words[slot / 64 + 1]) << 64 | u128::from(self.words[slot / 64])) >> (slot % 64)) as u64
    }

    /// Takes a slot, or returns false if it is taken already.
    #[inline(always)]
    fn take(&mut self, slot: usize) -> bool {
        let free = self.words[slot / 64] >> (slot % 64) & 1 == 0;
        for bit in [slot, slot + self.keys] {
            self.words[bit / 64] |= 1 << (bit % 64);
        }
        free
    }

    fn release(&mut self, slot: usize) {
        for bit in [slot, slot + self.keys] {
            self.words[bit / 64] &= !(1 << (bit % 64));
        }
    }

    /// Look-ahead galloping: one OR for each key of the pattern tries 64 shifts.
    #[inline(always)]
    fn first_fit(&self, pattern: &[u16]) -> Option<usize> {
        (0..self.keys).step_by(64).find_map(|first| {
            let blocked = pattern.iter().fold(0, |blocked, &slot| blocked | self.window(usize::from(slot) + first));
            (blocked != u64::MAX).then(|| first + blocked.trailing_ones() as usize)
        })
    }
}

/// Buffers that are reused from one partition to the next.
#[derive(Default)]
pub(super) struct Search {
    bucket_starts: Vec<u16>,
    /// The hashes and their indexes, grouped by bucket.
    grouped: Vec<(u64, u16)>,
    largest_first: Vec<u32>,
    pattern: Vec<u16>,
    /// For each slot, the index of its key.
    pub(super) keys_by_slot: Vec<u16>,
}

impl Search {
    /// Fills `pilots` and `keys_by_slot`, and returns the partition's seed.
    pub(super) fn solve(&mut self, shape: Shape, hashes: &[u64], pilots: &mut [u16]) -> Result<u64, BuildError> {
        if hashes.len() > MOST_KEYS {
            return Err(BuildError::Collision);
        }
        self.group(shape, hashes);
        // Two equal hashes fail under every seed; so does nothing else within this many.
        (0..64).find(|&seed| self.place(seed, pilots).is_some()).ok_or(BuildError::Collision)
    }

    fn group(&mut self, shape: Shape, hashes: &[u64]) {
        let starts = &mut self.bucket_starts;
        starts.clear();
        starts.resize(shape.buckets as usize + 1, 0);
        hashes.iter().for_each(|&hash| starts[shape.bucket(hash) as usize] += 1);

        self.largest_first.clear();
        let filled = starts.iter().zip(0..).filter(|&(&size, _)| size > 0);
        self.largest_first.extend(filled.map(|(&size, bucket)| u32::from(!size) << 16 | bucket));
        self.largest_first.sort_unstable();

        starts.iter_mut().fold(0, |end, size| {
            *size += end;
            *size
        });
        self.grouped.resize(hashes.len(), (0, 0));
        for (&hash, index) in hashes.iter().zip(0..) {
            let start = &mut starts[shape.bucket(hash) as usize];
            *start -= 1;
            self.grouped[usize::from(*start)] = (hash, index);
        }
        self.keys_by_slot.resize(hashes.len(), 0);
    }

    fn place(&mut self, seed: u64, pilots: &mut [u16]) -> Option<()> {
        let keys = self.grouped.len();
        let mut taken = Taken { words: [0; _], keys };
        let wrap = |slot: usize| slot.min(slot.wrapping_sub(keys));
        // Once only singletons are left, each takes the next free slot in line.
        let mut next_free = 0;
        for &entry in &self.largest_first {
            let bucket = usize::from(entry as u16);
            let members = &self.grouped[self.bucket_starts[bucket].into()..self.bucket_starts[bucket + 1].into()];
            let pattern = &mut self.pattern;
            pilots[bucket] = (0..16).find_map(|choice| {
                pattern.clear();
                pattern.extend(
                    members.iter().map(|&(hash, _)| unshifted(hash, seed << SHIFT_BITS | choice, keys as u64) as u16),
                );
                let shift = if let [only] = pattern[..] {
                    next_free = (next_free..keys).find(|&slot| taken.window(slot) & 1 == 0)?;
                    wrap(next_free + keys - usize::from(only))
                } else {
                    wrap(taken.first_fit(pattern)?)
                };
                pattern.iter_mut().for_each(|slot| *slot = wrap(usize::from(*slot) + shift) as u16);
                // Two keys of the bucket may want one slot, which no shift mends.
                if let Some(clash) = pattern.iter().position(|&slot| !taken.take(slot.into())) {
                    pattern[..clash].iter().for_each(|&slot| taken.release(slot.into()));
                    return None;
                }
                Some((choice << SHIFT_BITS) as u16 | shift as u16)
            })?;
            for (&(_, index), &slot) in members.iter().zip(pattern.iter()) {
                self.keys_by_slot[usize::from(slot)] = index;
            }
        }
        Some(())
    }
}
