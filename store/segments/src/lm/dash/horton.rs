//! Packs the arcs of one state into a Horton table, a bucketed hash table. [`super::arcs`] documents the byte layout.

use std::io;

use bytemuck::{Pod, Zeroable};

use super::arcs::{BUCKET_SLOTS, Format, SEED_MASK, Slot, WordArc};
use crate::cpu::hashing::extend;
use crate::scratch::Scratch;
use crate::succinct::bits::{BitBuffer, BitWriter};

const SLOTS: usize = BUCKET_SLOTS as usize;
/// The highest seed for the hash function that gives a displaced word its second bucket. Seeds start at 1, because 0
/// means that a word was not moved.
const MAX_SEED: u32 = SEED_MASK;
/// The maximum load of a Horton hash table, in percent. A fuller table has no room for the slot (remap filter) in which
/// each overflowed bucket records where its words went.
const MAX_LOAD_PERCENT: u64 = 96;
/// A hash table that turns out too small grows by one bucket plus `1 / GROWTH_DIVISOR` of its size, for few retries and
/// little waste.
pub(super) const GROWTH_DIVISOR: u64 = 512;
/// The number of cuckoo-style evictions, beyond one for each bucket, after which an attempt to pack a hash table fails.
const SPARE_EVICTIONS: usize = 32;

/// Returns the smallest number of slots for a Horton hash table of a history's successor words. It includes a slot (the
/// remap filter) for each bucket that overflows, and a little slack so that packing can succeed.
pub(super) fn min_slots(format: &Format, words: impl ExactSizeIterator<Item = u32> + Clone) -> u64 {
    let arcs = words.len() as u64;
    let mut primary_counts = Vec::new();
    let mut buckets = (arcs * 100).div_ceil(MAX_LOAD_PERCENT * BUCKET_SLOTS);
    loop {
        primary_counts.clear();
        primary_counts.resize(buckets as usize, 0u32);
        for word in words.clone() {
            primary_counts[format.primary(word, buckets) as usize] += 1;
        }
        let filters = primary_counts.iter().filter(|&&count| count as usize > SLOTS).count() as u64;
        if arcs + filters + buckets.isqrt() / 4 <= buckets * BUCKET_SLOTS {
            return buckets * BUCKET_SLOTS;
        }
        buckets += 1 + buckets / GROWTH_DIVISOR;
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Bucket {
    /// The index of the first word that hashes to this bucket as its first choice, in the array `Packer::grouped` of
    /// words grouped by bucket. The field `primary_count` is the number of such words.
    start: u32,
    primary_count: u32,
    /// The words that were moved to this bucket because their own overflowed, as indexes into `Packer::grouped`.
    remapped_in: [u32; SLOTS],
    remapped_in_count: u32,
    padding: u32,
    filter: u64,
}

impl Bucket {
    fn overflows(&self) -> bool {
        self.primary_count as usize > SLOTS
    }

    fn free(&self) -> u32 {
        (SLOTS as u32).saturating_sub(self.primary_count + self.remapped_in_count)
    }

    /// Returns the 2-bit seed at bit offset `shift` in the bucket's remap filter. It selects the second bucket of a
    /// displaced word, and is 0 if none uses it.
    fn seed_at(&self, shift: u16) -> u32 {
        (self.filter >> shift) as u32 & SEED_MASK
    }

    fn primary_range(&self) -> std::ops::Range<usize> {
        self.start as usize..(self.start + self.primary_count) as usize
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    arc: WordArc,
    filter_shift: u16,
    /// 1 if this word was moved out of the bucket that it hashes to first, otherwise 0.
    remapped: u16,
}

impl Entry {
    fn is_remapped(&self) -> bool {
        self.remapped != 0
    }
}

/// A possible move of one word from its overflowed primary bucket to the bucket `target` of a Horton hash table.
#[derive(Clone, Copy)]
struct Move {
    /// The index in `Packer::grouped` of the word to move to another bucket.
    index: usize,
    seed: u32,
    target: usize,
}

/// The error for successor words that do not fit in a Horton hash table of the requested size.
pub(super) struct TableTooSmall;

/// Working memory for packing Horton tables, reused from one table to the next.
#[derive(Default)]
pub(super) struct Buffers {
    buckets: Vec<Bucket>,
    grouped: Vec<Entry>,
    surplus: Vec<u32>,
}

impl Buffers {
    /// Packs `arcs`, the successors of one history, into a Horton hash table of `slots` slots, and appends it to the
    /// bit buffer `out`. If they do not fit, it writes nothing and fails.
    pub(super) fn pack(
        &mut self,
        format: &Format,
        arcs: &[WordArc],
        slots: u64,
        out: &mut BitBuffer,
    ) -> Result<(), TableTooSmall> {
        self.buckets.clear();
        self.buckets.resize((slots / BUCKET_SLOTS) as usize, Bucket::zeroed());
        self.grouped.resize(arcs.len(), Entry::zeroed());
        let mut packer = Packer { buckets: &mut self.buckets, grouped: &mut self.grouped, surplus: &mut self.surplus };
        packer.pack(format, arcs.iter().copied(), |group| format.write_group(out, group.into_iter()))
    }
}

/// Appends a Horton hash table of one history's successors to the bit stream `out`, like [`Buffers::pack`], but works
/// in arrays that count against the memory budget or lie on disk.
pub(super) fn pack_in_scratch(
    scratch: &Scratch,
    format: &Format,
    arcs: impl ExactSizeIterator<Item = WordArc> + Clone,
    slots: u64,
    out: &mut BitWriter,
) -> io::Result<Result<(), TableTooSmall>> {
    let mut buckets = scratch.array((slots / BUCKET_SLOTS) as usize)?;
    let mut grouped = scratch.array(arcs.len())?;
    let mut packer = Packer { buckets: &mut buckets, grouped: &mut grouped, surplus: &mut Vec::new() };
    let mut bits = BitBuffer::default();
    Ok(packer.pack(format, arcs, |group| {
        bits.clear();
        format.write_group(&mut bits, group.into_iter());
        out.append(&bits);
    }))
}

/// The working state of one attempt to pack a Horton table.
struct Packer<'a> {
    /// The buckets of the table, which must be zeroed at the start.
    buckets: &'a mut [Bucket],
    /// One entry for each word to store in the hash table, grouped by the bucket that it hashes to first.
    grouped: &'a mut [Entry],
    /// The indexes of the overflowed buckets, each repeated once for every word that must still be moved out of it.
    surplus: &'a mut Vec<u32>,
}

impl Packer<'_> {
    /// Assigns one history's successors to the buckets of a Horton hash table, and calls the callback `write` with the
    /// slots of each bucket. If they do not fit, `write` is never called.
    fn pack(
        &mut self,
        format: &Format,
        arcs: impl Iterator<Item = WordArc> + Clone,
        mut write: impl FnMut([Slot; SLOTS]),
    ) -> Result<(), TableTooSmall> {
        self.group(format, arcs)?;
        self.remap_surplus(format)?;
        if !self.can_mark_overflows() {
            return Err(TableTooSmall);
        }
        for bucket in &*self.buckets {
            write(self.slots_of(format, bucket));
        }
        Ok(())
    }

    /// Groups a history's successor words by the bucket that they hash to first, and records how many must move out of
    /// each bucket that overflows.
    fn group(&mut self, format: &Format, arcs: impl Iterator<Item = WordArc> + Clone) -> Result<(), TableTooSmall> {
        let buckets = self.buckets.len() as u64;
        for arc in arcs.clone() {
            self.buckets[format.primary(arc.word(), buckets) as usize].primary_count += 1;
        }
        let filters = self.buckets.iter().filter(|bucket| bucket.overflows()).count();
        if self.grouped.len() + filters > self.buckets.len() * SLOTS {
            return Err(TableTooSmall);
        }
        self.surplus.clear();
        let mut end = 0;
        for (bucket, number) in self.buckets.iter_mut().zip(0..) {
            end += bucket.primary_count;
            bucket.start = end;
            if bucket.overflows() {
                self.surplus.extend(std::iter::repeat_n(number, bucket.primary_count as usize - (SLOTS - 1)));
            }
        }
        for arc in arcs {
            let start = &mut self.buckets[format.primary(arc.word(), buckets) as usize].start;
            *start -= 1;
            self.grouped[*start as usize] =
                Entry { arc, filter_shift: format.filter_shift(arc.word()) as u16, remapped: 0 };
        }
        Ok(())
    }

    /// Returns every way to move a word that is still in the overflowed bucket `home` to a second bucket, without
    /// conflicting with the hash seeds that `home` already records. Moves with seed 1 come first.
    fn moves(&self, format: &Format, home: usize) -> impl Iterator<Item = Move> {
        let bucket = &self.buckets[home];
        let candidates = (1..=MAX_SEED).flat_map(|seed| bucket.primary_range().map(move |index| (index, seed)));
        candidates.filter_map(move |(index, seed)| {
            let entry = &self.grouped[index];
            let is_allowed = !entry.is_remapped() && [0, seed].contains(&bucket.seed_at(entry.filter_shift));
            let target = || format.secondary(entry.arc.word(), seed, self.buckets.len() as u64) as usize;
            is_allowed.then(|| Move { index, seed, target: target() })
        })
    }

    /// Finds a word in the overflowed bucket `home` that can move to a bucket with a free slot, and returns that move.
    fn direct_move(&self, format: &Format, home: usize) -> Option<Move> {
        let has_room = |candidate: &Move| self.buckets[candidate.target].free() > 0;
        // Sharing a filter entry keeps the filter sparse, so fewer failed searches read a second bucket.
        let shares = |candidate: &Move| self.buckets[home].seed_at(self.grouped[candidate.index].filter_shift) != 0;
        self.moves(format, home).filter(shares).find(has_room).or_else(|| self.moves(format, home).find(has_room))
    }

    /// Uses the random number `random` to pick a move of a word from the overflowed bucket `home` to a bucket where it
    /// can evict another displaced word.
    fn evicting_move(&self, format: &Format, home: usize, random: usize) -> Option<Move> {
        let evictable =
            || self.moves(format, home).filter(|candidate| self.buckets[candidate.target].remapped_in_count > 0);
        let choices = evictable().count();
        evictable().nth(random % choices.max(1))
    }

    /// Moves the excess words out of all overflowed buckets by a random walk, as in cuckoo hashing. If no target has
    /// room, a word that was moved earlier is evicted back to its primary bucket, which then tries again.
    fn remap_surplus(&mut self, format: &Format) -> Result<(), TableTooSmall> {
        let mut evictions_left = SPARE_EVICTIONS + self.buckets.len();
        while let Some(home) = self.surplus.pop() {
            let home = home as usize;
            if let Some(candidate) = self.direct_move(format, home) {
                self.remap(home, candidate);
                continue;
            }
            if evictions_left == 0 {
                return Err(TableTooSmall);
            }
            let random = extend(0x51ED_270B << 32, evictions_left as u64) as usize;
            let candidate = self.evicting_move(format, home, random).ok_or(TableTooSmall)?;
            evictions_left -= 1;
            self.evict(format, candidate.target, random >> 16);
            self.remap(home, candidate);
        }
        Ok(())
    }

    fn remap(&mut self, home: usize, Move { index, seed, target }: Move) {
        self.grouped[index].remapped = 1;
        self.buckets[home].filter |= u64::from(seed) << self.grouped[index].filter_shift;
        let target = &mut self.buckets[target];
        target.remapped_in[target.remapped_in_count as usize] = index as u32;
        target.remapped_in_count += 1;
    }

    fn evict(&mut self, format: &Format, host: usize, random: usize) {
        let host = &mut self.buckets[host];
        let position = random % host.remapped_in_count as usize;
        host.remapped_in_count -= 1;
        let evicted = host.remapped_in[position] as usize;
        host.remapped_in[position] = host.remapped_in[host.remapped_in_count as usize];
        self.grouped[evicted].remapped = 0;

        let Entry { arc, filter_shift, .. } = self.grouped[evicted];
        let home = format.primary(arc.word(), self.buckets.len() as u64) as u32;
        let bucket = &mut self.buckets[home as usize];
        let entries = &self.grouped[bucket.primary_range()];
        let seed_is_shared = entries.iter().any(|entry| entry.is_remapped() && entry.filter_shift == filter_shift);
        if !seed_is_shared {
            bucket.filter &= !(u64::from(SEED_MASK) << filter_shift);
        }
        self.surplus.push(home);
    }

    fn unmoved_arcs(&self, bucket: &Bucket) -> impl Iterator<Item = WordArc> {
        self.grouped[bucket.primary_range()].iter().filter(|entry| !entry.is_remapped()).map(|entry| entry.arc)
    }

    /// Returns whether every overflowed bucket keeps two words with different tags (low 16 bits of the id). It needs
    /// them, because storing them in descending order is what marks the overflow.
    fn can_mark_overflows(&self) -> bool {
        self.buckets.iter().filter(|bucket| bucket.overflows()).all(|bucket| {
            let mut tags = self.unmoved_arcs(bucket).map(|arc| arc.word() as u16);
            tags.next().is_some_and(|first| tags.any(|tag| tag != first))
        })
    }

    fn slots_of(&self, format: &Format, bucket: &Bucket) -> [Slot; SLOTS] {
        let remapped_in = bucket.remapped_in[..bucket.remapped_in_count as usize]
            .iter()
            .map(|&evicted| self.grouped[evicted as usize].arc);
        let mut slots = [format.null_slot(); SLOTS];
        for (slot, arc) in slots.iter_mut().zip(self.unmoved_arcs(bucket).chain(remapped_in)) {
            *slot = format.slot(arc);
        }
        if bucket.overflows() {
            let other = slots.iter().position(|slot| slot.tag != slots[0].tag).unwrap_or(1);
            slots.swap(1, other);
            slots[SLOTS - 1] = format.filter_slot(bucket.filter);
        }
        if (slots[0].tag > slots[1].tag) != bucket.overflows() {
            slots.swap(0, 1);
        }
        slots
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::Rng;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn large_tables_are_95_percent_full() {
        let format = Format::new(300_000, false, 12, 0x9E37_79B1);
        let mut buffers = Buffers::default();
        let mut all_arcs = 0;
        let mut all_slots = 0;
        seeded(30, |rng| {
            let words: BTreeSet<u32> =
                (0..rng.random_range(2000..9000)).map(|_| 300_000f64.powf(rng.random()) as u32).collect();
            let arcs: Vec<WordArc> = words.into_iter().map(|word| WordArc::new(word, false, 0)).collect();
            let mut sizes = (min_slots(&format, arcs.iter().map(|arc| arc.word()))..).step_by(SLOTS);
            all_slots +=
                sizes.find(|&slots| buffers.pack(&format, &arcs, slots, &mut BitBuffer::default()).is_ok()).unwrap();
            all_arcs += arcs.len() as u64;
        });
        assert!(all_arcs * 100 >= all_slots * 95, "{all_arcs} arcs in {all_slots} slots");
    }
}
