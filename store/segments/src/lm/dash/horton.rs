//! Packs the arcs of one large state into a Horton table. [`super::arcs`] gives the layout.

use super::arcs::{Arc, BUCKET, Format, Slot};
use crate::bits::BitBuffer;

const SLOTS: usize = BUCKET as usize;
const SEEDS: u32 = 3;

/// The fewest slots worth trying for `arcs` arcs. Above 96% the filters leave no room.
pub(super) fn least_slots(arcs: u64) -> u64 {
    (arcs * 1000).div_ceil(958).next_multiple_of(BUCKET)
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

    /// The arcs still at home in a bucket, each with every seed and target that the filter allows.
    fn moves(&self, format: &Format, home: usize) -> impl Iterator<Item = (usize, u32, usize)> {
        let bucket = &self.buckets[home];
        bucket.resident_range().filter(|&index| !self.grouped[index].is_away).flat_map(move |index| {
            let entry = &self.grouped[index];
            let seeds = match (bucket.filter >> entry.filter_shift) as u32 & 3 {
                0 => 1..SEEDS + 1,
                seed => seed..seed + 1,
            };
            seeds.map(move |seed| {
                (index, seed, format.secondary(entry.arc.word(), seed, self.buckets.len() as u64) as usize)
            })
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
