//! Packs the arcs of one large state into a Horton table. [`super::arcs`] gives the layout.

use std::io;

use bytemuck::{Pod, Zeroable};

use super::arcs::{BUCKET, Format, SEED_MASK, Slot, WordArc};
use crate::cpu::hashing::extend;
use crate::scratch::Scratch;
use crate::succinct::bits::{BitBuffer, BitWriter};

const SLOTS: usize = BUCKET as usize;
/// Seeds go from 1 to this; 0 says that a word is not away.
const SEEDS: u32 = SEED_MASK;
/// In a fuller table the filters leave no room.
const MAX_PERCENT_FULL: u64 = 96;
/// A table that is too small grows by a bucket and one part in this many: few tries, and little waste.
pub(super) const GROWTH: u64 = 512;
/// The guests that a packing may send home, beyond one for each bucket, before it gives up.
const SPARE_EVICTIONS: usize = 32;

/// The fewest slots that hold `words` and the filters of the buckets that they overflow, with a little
/// room for the packing to succeed.
pub(super) fn min_slots(format: &Format, words: impl ExactSizeIterator<Item = u32> + Clone) -> u64 {
    let arcs = words.len() as u64;
    let mut residents = Vec::new();
    let mut buckets = (arcs * 100).div_ceil(MAX_PERCENT_FULL * BUCKET);
    loop {
        residents.clear();
        residents.resize(buckets as usize, 0u32);
        for word in words.clone() {
            residents[format.primary(word, buckets) as usize] += 1;
        }
        let filters = residents.iter().filter(|&&residents| residents as usize > SLOTS).count() as u64;
        if arcs + filters + buckets.isqrt() / 4 <= buckets * BUCKET {
            return buckets * BUCKET;
        }
        buckets += 1 + buckets / GROWTH;
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Bucket {
    /// The arcs whose primary bucket this is are `start..start + residents` of `Packer::grouped`.
    start: u32,
    residents: u32,
    /// Arcs of other buckets that are stored here.
    guests: [u32; SLOTS],
    guest_count: u32,
    padding: u32,
    filter: u64,
}

impl Bucket {
    fn overflows(&self) -> bool {
        self.residents as usize > SLOTS
    }

    fn free(&self) -> u32 {
        (SLOTS as u32).saturating_sub(self.residents + self.guest_count)
    }

    /// The seed at `shift` in the filter.
    fn seed_at(&self, shift: u16) -> u32 {
        (self.filter >> shift) as u32 & SEED_MASK
    }

    fn resident_range(&self) -> std::ops::Range<usize> {
        self.start as usize..(self.start + self.residents) as usize
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    arc: WordArc,
    filter_shift: u16,
    /// 1 if the arc is stored outside its primary bucket, and else 0.
    away: u16,
}

impl Entry {
    fn is_away(&self) -> bool {
        self.away != 0
    }
}

/// A way to send an arc away from its primary bucket.
#[derive(Clone, Copy)]
struct Move {
    /// The arc's position in `Packer::grouped`.
    index: usize,
    seed: u32,
    target: usize,
}

/// The arcs do not fit a table of this size.
pub(super) struct NoFit;

/// Memory for packing, which is reused from one table to the next.
#[derive(Default)]
pub(super) struct Buffers {
    buckets: Vec<Bucket>,
    grouped: Vec<Entry>,
    surplus: Vec<u32>,
}

impl Buffers {
    /// Writes a table of `slots` slots, or nothing if the arcs do not fit one.
    pub(super) fn pack(
        &mut self,
        format: &Format,
        arcs: &[WordArc],
        slots: u64,
        out: &mut BitBuffer,
    ) -> Result<(), NoFit> {
        self.buckets.clear();
        self.buckets.resize((slots / BUCKET) as usize, Bucket::zeroed());
        self.grouped.resize(arcs.len(), Entry::zeroed());
        let mut packer = Packer { buckets: &mut self.buckets, grouped: &mut self.grouped, surplus: &mut self.surplus };
        packer.pack(format, arcs.iter().copied(), |group| format.write_group(out, group.into_iter()))
    }
}

/// Writes the same table as [`Buffers::pack`], but works in arrays that count against the memory budget or lie on disk.
pub(super) fn pack_in_scratch(
    scratch: &Scratch,
    format: &Format,
    arcs: impl ExactSizeIterator<Item = WordArc> + Clone,
    slots: u64,
    out: &mut BitWriter,
) -> io::Result<Result<(), NoFit>> {
    let mut buckets = scratch.array((slots / BUCKET) as usize)?;
    let mut grouped = scratch.array(arcs.len())?;
    let mut packer = Packer { buckets: &mut buckets, grouped: &mut grouped, surplus: &mut Vec::new() };
    let mut bits = BitBuffer::default();
    Ok(packer.pack(format, arcs, |group| {
        bits.clear();
        format.write_group(&mut bits, group.into_iter());
        out.append(&bits);
    }))
}

/// One attempt to pack a table.
struct Packer<'a> {
    /// All zeros at the start.
    buckets: &'a mut [Bucket],
    /// An entry for each arc.
    grouped: &'a mut [Entry],
    /// A bucket for each arc that has yet to be sent away from it.
    surplus: &'a mut Vec<u32>,
}

impl Packer<'_> {
    /// Calls `write` with the slots of each bucket, or not at all if the arcs do not fit.
    fn pack(
        &mut self,
        format: &Format,
        arcs: impl Iterator<Item = WordArc> + Clone,
        mut write: impl FnMut([Slot; SLOTS]),
    ) -> Result<(), NoFit> {
        self.group(format, arcs)?;
        self.send_surplus_away(format)?;
        if !self.can_mark_overflows() {
            return Err(NoFit);
        }
        for bucket in &*self.buckets {
            write(self.slots_of(format, bucket));
        }
        Ok(())
    }

    /// Puts each arc with the others of its primary bucket, and notes each bucket's surplus.
    fn group(&mut self, format: &Format, arcs: impl Iterator<Item = WordArc> + Clone) -> Result<(), NoFit> {
        let buckets = self.buckets.len() as u64;
        for arc in arcs.clone() {
            self.buckets[format.primary(arc.word(), buckets) as usize].residents += 1;
        }
        let filters = self.buckets.iter().filter(|bucket| bucket.overflows()).count();
        if self.grouped.len() + filters > self.buckets.len() * SLOTS {
            return Err(NoFit);
        }
        self.surplus.clear();
        let mut end = 0;
        for (bucket, number) in self.buckets.iter_mut().zip(0..) {
            end += bucket.residents;
            bucket.start = end;
            if bucket.overflows() {
                self.surplus.extend(std::iter::repeat_n(number, bucket.residents as usize - (SLOTS - 1)));
            }
        }
        for arc in arcs {
            let start = &mut self.buckets[format.primary(arc.word(), buckets) as usize].start;
            *start -= 1;
            self.grouped[*start as usize] =
                Entry { arc, filter_shift: format.filter_shift(arc.word()) as u16, away: 0 };
        }
        Ok(())
    }

    /// The arcs still at home in a bucket, each with every seed and target that the filter allows, seed 1 first.
    fn moves(&self, format: &Format, home: usize) -> impl Iterator<Item = Move> {
        let bucket = &self.buckets[home];
        let candidates = (1..=SEEDS).flat_map(|seed| bucket.resident_range().map(move |index| (index, seed)));
        candidates.filter_map(move |(index, seed)| {
            let entry = &self.grouped[index];
            let is_allowed = !entry.is_away() && [0, seed].contains(&bucket.seed_at(entry.filter_shift));
            let target = || format.secondary(entry.arc.word(), seed, self.buckets.len() as u64) as usize;
            is_allowed.then(|| Move { index, seed, target: target() })
        })
    }

    /// A move from `home` to a bucket that has room.
    fn direct_move(&self, format: &Format, home: usize) -> Option<Move> {
        let has_room = |way: &Move| self.buckets[way.target].free() > 0;
        // Sharing a filter entry keeps the filter sparse, which spares misses a second read.
        let shares = |way: &Move| self.buckets[home].seed_at(self.grouped[way.index].filter_shift) != 0;
        self.moves(format, home).filter(shares).find(has_room).or_else(|| self.moves(format, home).find(has_room))
    }

    /// A move from `home` to a bucket that has a guest to send home, chosen by `dice`.
    fn evicting_move(&self, format: &Format, home: usize, dice: usize) -> Option<Move> {
        let with_guests = || self.moves(format, home).filter(|way| self.buckets[way.target].guest_count > 0);
        let choices = with_guests().count();
        with_guests().nth(dice % choices.max(1))
    }

    /// A random walk as in cuckoo hashing: where no target has room, a guest is sent home, and its
    /// bucket tries again.
    fn send_surplus_away(&mut self, format: &Format) -> Result<(), NoFit> {
        let mut evictions_left = SPARE_EVICTIONS + self.buckets.len();
        while let Some(home) = self.surplus.pop() {
            let home = home as usize;
            if let Some(way) = self.direct_move(format, home) {
                self.send_away(home, way);
                continue;
            }
            if evictions_left == 0 {
                return Err(NoFit);
            }
            let dice = extend(0x51ED_270B << 32, evictions_left as u64) as usize;
            let way = self.evicting_move(format, home, dice).ok_or(NoFit)?;
            evictions_left -= 1;
            self.send_home(format, way.target, dice >> 16);
            self.send_away(home, way);
        }
        Ok(())
    }

    fn send_away(&mut self, home: usize, Move { index, seed, target }: Move) {
        self.grouped[index].away = 1;
        self.buckets[home].filter |= u64::from(seed) << self.grouped[index].filter_shift;
        let target = &mut self.buckets[target];
        target.guests[target.guest_count as usize] = index as u32;
        target.guest_count += 1;
    }

    fn send_home(&mut self, format: &Format, host: usize, dice: usize) {
        let host = &mut self.buckets[host];
        let place = dice % host.guest_count as usize;
        host.guest_count -= 1;
        let guest = host.guests[place] as usize;
        host.guests[place] = host.guests[host.guest_count as usize];
        self.grouped[guest].away = 0;

        let Entry { arc, filter_shift, .. } = self.grouped[guest];
        let home = format.primary(arc.word(), self.buckets.len() as u64) as u32;
        let bucket = &mut self.buckets[home as usize];
        let residents = &self.grouped[bucket.resident_range()];
        let seed_is_shared = residents.iter().any(|entry| entry.is_away() && entry.filter_shift == filter_shift);
        if !seed_is_shared {
            bucket.filter &= !(u64::from(SEED_MASK) << filter_shift);
        }
        self.surplus.push(home);
    }

    fn at_home(&self, bucket: &Bucket) -> impl Iterator<Item = WordArc> {
        self.grouped[bucket.resident_range()].iter().filter(|entry| !entry.is_away()).map(|entry| entry.arc)
    }

    /// The mark of an overflow is an order among tags, so it takes two that differ.
    fn can_mark_overflows(&self) -> bool {
        self.buckets.iter().filter(|bucket| bucket.overflows()).all(|bucket| {
            let mut tags = self.at_home(bucket).map(|arc| arc.word() as u16);
            tags.next().is_some_and(|first| tags.any(|tag| tag != first))
        })
    }

    fn slots_of(&self, format: &Format, bucket: &Bucket) -> [Slot; SLOTS] {
        let guests = bucket.guests[..bucket.guest_count as usize].iter().map(|&guest| self.grouped[guest as usize].arc);
        let mut slots = [format.null_slot(); SLOTS];
        for (slot, arc) in slots.iter_mut().zip(self.at_home(bucket).chain(guests)) {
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
