//! Packs the arcs of one large state into a Horton table. [`super::arcs`] gives the layout.

use super::arcs::{Arc, BUCKET, Format, Slot};
use crate::bits::BitBuffer;

const SLOTS: usize = BUCKET as usize;
const SEEDS: u32 = 3;

/// The fewest slots that hold `words` and the filters of the buckets that they overflow, with a little
/// room for the packing to succeed.
pub(super) fn least_slots(format: &Format, words: impl ExactSizeIterator<Item = u32> + Clone) -> u64 {
    let (arcs, mut residents) = (words.len() as u64, Vec::new());
    // Above 96% the filters leave no room.
    let mut buckets = (arcs * 100).div_ceil(96 * BUCKET);
    loop {
        residents.clear();
        residents.resize(buckets as usize, 0u32);
        words.clone().for_each(|word| residents[format.primary(word, buckets) as usize] += 1);
        let filters = residents.iter().filter(|&&residents| residents as usize > SLOTS).count() as u64;
        if arcs + filters + buckets.isqrt() / 4 <= buckets * BUCKET {
            return buckets * BUCKET;
        }
        buckets += 1 + buckets / 512;
    }
}

#[derive(Clone, Copy, Default)]
struct Bucket {
    /// The arcs whose primary bucket this is are `start..start + residents` of `Packer::grouped`.
    start: u32,
    residents: u32,
    /// Arcs of other buckets that are stored here.
    guests: [u32; SLOTS],
    guest_count: u32,
    filter: u64,
}

impl Bucket {
    fn overflows(&self) -> bool {
        self.residents as usize > SLOTS
    }

    fn free(&self) -> u32 {
        (SLOTS as u32).saturating_sub(self.residents + self.guest_count)
    }

    fn resident_range(&self) -> std::ops::Range<usize> {
        self.start as usize..(self.start + self.residents) as usize
    }
}

#[derive(Clone, Copy)]
struct Entry {
    arc: Arc,
    home: u32,
    filter_shift: u32,
    is_away: bool,
}

/// Buffers that are reused from one table to the next.
#[derive(Default)]
pub(super) struct Packer {
    buckets: Vec<Bucket>,
    grouped: Vec<Entry>,
    /// A bucket for each arc that has yet to be sent away from it.
    surplus: Vec<u32>,
}

impl Packer {
    /// Writes a table of `slots` slots, or returns false if the arcs do not fit one.
    pub(super) fn pack(&mut self, format: &Format, arcs: &[Arc], slots: u64, out: &mut BitBuffer) -> bool {
        let fits =
            self.group(format, arcs, slots / BUCKET) && self.send_surplus_away(format) && self.can_mark_overflows();
        if fits {
            self.buckets.iter().for_each(|bucket| format.write_group(out, self.slots_of(format, bucket).into_iter()));
        }
        fits
    }

    fn group(&mut self, format: &Format, arcs: &[Arc], buckets: u64) -> bool {
        self.buckets.clear();
        self.buckets.resize(buckets as usize, Bucket::default());
        arcs.iter().for_each(|arc| self.buckets[format.primary(arc.word(), buckets) as usize].residents += 1);
        let filters = self.buckets.iter().filter(|bucket| bucket.overflows()).count();
        if arcs.len() + filters > self.buckets.len() * SLOTS {
            return false;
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
        self.grouped.resize(arcs.len(), Entry { arc: arcs[0], home: 0, filter_shift: 0, is_away: false });
        for &arc in arcs {
            let home = format.primary(arc.word(), buckets) as u32;
            let start = &mut self.buckets[home as usize].start;
            *start -= 1;
            self.grouped[*start as usize] =
                Entry { arc, home, filter_shift: format.filter_shift(arc.word()), is_away: false };
        }
        true
    }

    /// The arcs still at home in a bucket, each with every seed and target that the filter allows, seed 1 first.
    fn moves(&self, format: &Format, home: usize) -> impl Iterator<Item = (usize, u32, usize)> {
        let bucket = &self.buckets[home];
        let candidates = (1..=SEEDS).flat_map(|seed| bucket.resident_range().map(move |index| (index, seed)));
        candidates.filter_map(move |(index, seed)| {
            let entry = &self.grouped[index];
            let is_allowed = !entry.is_away && [0, seed].contains(&((bucket.filter >> entry.filter_shift) as u32 & 3));
            is_allowed
                .then(|| (index, seed, format.secondary(entry.arc.word(), seed, self.buckets.len() as u64) as usize))
        })
    }

    /// A random walk as in cuckoo hashing: where no target has room, a guest is sent home, and its
    /// bucket tries again.
    fn send_surplus_away(&mut self, format: &Format) -> bool {
        let mut walk_budget = 32 + self.buckets.len();
        while let Some(home) = self.surplus.pop() {
            let (home, filter) = (home as usize, self.buckets[home as usize].filter);
            let has_room = |&(_, _, target): &(usize, u32, usize)| self.buckets[target].free() > 0;
            // Sharing a filter entry keeps the filter sparse, which spares misses a second read.
            let shares = |&(index, ..): &(usize, u32, usize)| filter >> self.grouped[index].filter_shift & 3 != 0;
            let direct = self
                .moves(format, home)
                .filter(shares)
                .find(has_room)
                .or_else(|| self.moves(format, home).find(has_room));
            let (index, seed, target) = match direct {
                Some(found) => found,
                None => {
                    let with_guests =
                        || self.moves(format, home).filter(|&(_, _, target)| self.buckets[target].guest_count > 0);
                    let dice = crate::hashing::extend(0x51ED_270B << 32, walk_budget as u64) as usize;
                    let Some(found) =
                        with_guests().nth(dice % with_guests().count().max(1)).filter(|_| walk_budget > 0)
                    else {
                        return false;
                    };
                    walk_budget -= 1;
                    self.send_home(found.2, dice >> 16);
                    found
                }
            };
            self.grouped[index].is_away = true;
            self.buckets[home].filter |= u64::from(seed) << self.grouped[index].filter_shift;
            let target = &mut self.buckets[target];
            target.guests[target.guest_count as usize] = index as u32;
            target.guest_count += 1;
        }
        true
    }

    fn send_home(&mut self, host: usize, dice: usize) {
        let host = &mut self.buckets[host];
        let place = dice % host.guest_count as usize;
        host.guest_count -= 1;
        let guest = host.guests[place] as usize;
        host.guests[place] = host.guests[host.guest_count as usize];
        self.grouped[guest].is_away = false;

        let Entry { home, filter_shift, .. } = self.grouped[guest];
        let bucket = &mut self.buckets[home as usize];
        if !self.grouped[bucket.resident_range()]
            .iter()
            .any(|entry| entry.is_away && entry.filter_shift == filter_shift)
        {
            bucket.filter &= !(3 << filter_shift);
        }
        self.surplus.push(home);
    }

    fn at_home(&self, bucket: &Bucket) -> impl Iterator<Item = Arc> {
        self.grouped[bucket.resident_range()].iter().filter(|entry| !entry.is_away).map(|entry| entry.arc)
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
        slots.iter_mut().zip(self.at_home(bucket).chain(guests)).for_each(|(slot, arc)| *slot = format.slot(arc));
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
        let (format, mut packer) = (Format::new(300_000, false, 12, 0x9E37_79B1), Packer::default());
        let (mut all_arcs, mut all_slots) = (0, 0);
        seeded(30, |rng| {
            let words: BTreeSet<u32> =
                (0..rng.random_range(2000..9000)).map(|_| 300_000f64.powf(rng.random()) as u32).collect();
            let arcs: Vec<Arc> = words.into_iter().map(|word| Arc::new(word, false, 0)).collect();
            let mut sizes = (least_slots(&format, arcs.iter().map(|arc| arc.word()))..).step_by(SLOTS);
            all_slots += sizes.find(|&slots| packer.pack(&format, &arcs, slots, &mut BitBuffer::default())).unwrap();
            all_arcs += arcs.len() as u64;
        });
        assert!(all_arcs * 100 >= all_slots * 95, "{all_arcs} arcs in {all_slots} slots");
    }
}
