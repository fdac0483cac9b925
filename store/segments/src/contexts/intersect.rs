//! Intersects two context arrays (ids and counts of contexts, each the word before and the word after a phrase), and
//! collects the counts that each has for the ids that they share.

use std::hint::select_unpredictable;

use super::codec::List;
use crate::cpu::Cpu;

/// The number of ids in one SIMD vector.
const BLOCK: usize = 8;
/// The number of ids of the longer sorted array that the scanning and galloping intersections skip in one step.
const LONG_STEP: usize = 32;

/// An algorithm for intersecting two sorted arrays. All except `Blocks` are from Ai's thesis (2017). Scalar galloping
/// is omitted, because SIMD galloping is faster at every ratio of lengths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// Intersects two sorted arrays by a plain merge, without SIMD.
    Merge,
    /// Intersects two sorted arrays by merging blocks of eight ids, comparing each id of one block with each of the
    /// other.
    Blocks,
    /// Intersects two sorted arrays by scanning the longer in steps of 8 for each id of the shorter.
    V1,
    /// Intersects two sorted arrays by scanning the longer in steps of 32 for each id of the shorter.
    V3,
    /// Intersects two sorted arrays by an exponential search of the longer, in multiples of 32, for each id of the
    /// shorter.
    SimdGalloping,
}

impl Algorithm {
    pub const ALL: [Self; 5] = [Self::Merge, Self::Blocks, Self::V1, Self::V3, Self::SimdGalloping];

    /// The ratio of two arrays' lengths from which intersecting them by scanning the longer is faster than by merging
    /// blocks, as measured in the `intersections` table of `ops/bench`.
    const MIN_SCANNING_RATIO: usize = 6;
    /// The ratio of two arrays' lengths from which intersecting them by exponential search is faster than by a linear
    /// scan, as measured in the `intersections` table of `ops/bench`.
    const MIN_GALLOPING_RATIO: usize = 2048;

    #[inline(always)]
    fn best(shorter: usize, longer: usize) -> Self {
        match longer / shorter.max(1) {
            _ if longer < BLOCK => Self::Merge,
            ..Self::MIN_SCANNING_RATIO if shorter >= BLOCK => Self::Blocks,
            _ if longer < LONG_STEP => Self::V1,
            ..Self::MIN_GALLOPING_RATIO => Self::V3,
            _ => Self::SimdGalloping,
        }
    }
}

/// The counts of the ids that two context arrays (ids and counts of contexts, each the word before and the word after a
/// phrase) share. Its buffers never shrink, and are reused between intersections.
#[derive(Default)]
pub struct Intersection {
    sides: [Vec<u32>; 2],
    len: usize,
}

impl Intersection {
    /// Returns the counts that the shorter and the longer of two intersected context arrays (ids and counts of
    /// contexts, each the word before and the word after a phrase) have for the ids that they share, both in id order.
    pub fn counts(&self) -> [&[u32]; 2] {
        self.sides.each_ref().map(|side| &side[..self.len])
    }

    /// Intersects two context arrays (ids and counts of contexts, each the word before and the word after a phrase) and
    /// stores the counts of their shared ids, replacing the previous result. The shorter array must come first. If no
    /// algorithm is given, it is chosen from their lengths.
    #[inline(always)]
    pub(super) fn find(&mut self, cpu: impl Cpu, algorithm: Option<Algorithm>, shorter: List, longer: List) {
        // The block merge always writes a whole block, however few of its ids match.
        let capacity = shorter.ids.len() + BLOCK;
        if self.sides[0].len() < capacity {
            for side in &mut self.sides {
                side.resize(capacity, 0);
            }
        }
        let [first, second] = &mut self.sides;
        let mut cursor = Cursor { lists: [shorter, longer], next: [0, 0], out: [first, second], len: 0 };
        match algorithm.unwrap_or(Algorithm::best(shorter.ids.len(), longer.ids.len())) {
            Algorithm::Merge | Algorithm::V1 => {}
            Algorithm::Blocks => cursor.merge_blocks(cpu),
            Algorithm::V3 => cursor.scan::<LONG_STEP, false>(cpu),
            Algorithm::SimdGalloping => cursor.scan::<LONG_STEP, true>(cpu),
        }
        // The finer algorithms finish the job, for the ids beyond the last whole step.
        if algorithm != Some(Algorithm::Merge) {
            cursor.scan::<BLOCK, false>(cpu);
        }
        cursor.merge();
        self.len = cursor.len;
    }
}

struct Cursor<'a> {
    lists: [List<'a>; 2],
    next: [usize; 2],
    out: [&'a mut [u32]; 2],
    len: usize,
}

impl Cursor<'_> {
    /// Compares the next entry of the shorter of two sorted arrays of ids and counts with the longer's entry at index
    /// `other`, and appends both their counts to the intersection if their ids are equal.
    #[inline(always)]
    fn emit(&mut self, other: usize) {
        let [shorter, longer] = self.lists;
        let [first, second] = &mut self.out;
        if let (Some(first), Some(second)) = (first.get_mut(self.len), second.get_mut(self.len)) {
            // Reading the longer array's count only on a match saves a cache miss for each id.
            let is_match = shorter.ids[self.next[0]] == longer.ids[other];
            let shorter_count = shorter.counts[self.next[0]];
            let longer_count = longer.counts[select_unpredictable(is_match, other, 0)];
            *first = shorter_count;
            *second = longer_count;
            self.len += usize::from(is_match);
        }
    }

    #[inline(always)]
    fn merge(&mut self) {
        while let (Some(&first), Some(&second)) =
            (self.lists[0].ids.get(self.next[0]), self.lists[1].ids.get(self.next[1]))
        {
            self.emit(self.next[1]);
            self.next[0] += usize::from(first <= second);
            self.next[1] += usize::from(second <= first);
        }
    }

    #[inline(always)]
    fn merge_blocks(&mut self, cpu: impl Cpu) {
        let [shorter, longer] = self.lists;
        let mut i = 0;
        let mut j = 0;
        let [first, second] = &mut self.out;
        let block = |values, start: usize| <[u32]>::get(values, start..).and_then(<[u32]>::first_chunk::<BLOCK>);
        while let (Some(a), Some(b), Some(a_counts), Some(b_counts)) =
            (block(shorter.ids, i), block(longer.ids, j), block(shorter.counts, i), block(longer.counts, j))
            && let (Some(a_out), Some(b_out)) =
                (first[self.len..].first_chunk_mut(), second[self.len..].first_chunk_mut())
        {
            // Comparing the two ids both ways sends the vector combiner of LLVM 22 into an endless loop.
            let lead = i64::from(a[BLOCK - 1]) - i64::from(b[BLOCK - 1]);
            i += select_unpredictable(lead <= 0, BLOCK, 0);
            j += !(lead >> 63) as usize & BLOCK;
            let shared = cpu.common([a, b], [a_counts, b_counts], [a_out, b_out]);
            self.len += shared;
        }
        // Without `black_box`, `i` and `j` would share one vector register, which slows each step.
        self.next = [std::hint::black_box(i), j];
    }

    #[inline(always)]
    fn scan<const STEP: usize, const GALLOP: bool>(&mut self, cpu: impl Cpu) {
        let (mut steps, _) = self.lists[1].ids[self.next[1]..].as_chunks::<STEP>();
        while let Some(&id) = self.lists[0].ids.get(self.next[0]) {
            let is_below = |step: &[u32; STEP]| step[STEP - 1] < id;
            let passed =
                if GALLOP { gallop(steps, is_below) } else { steps.iter().take_while(|step| is_below(step)).count() };
            steps = &steps[passed..];
            self.next[1] += passed * STEP;
            let Some(step) = steps.first() else { return };
            let blocks = step.as_chunks::<BLOCK>().0;
            let mut block = 0;
            let mut half = blocks.len() / 2;
            while half > 0 {
                block += select_unpredictable(blocks[block + half - 1][BLOCK - 1] < id, half, 0);
                half /= 2;
            }
            self.emit(self.next[1] + BLOCK * block + cpu.rank(&blocks[block], id) % BLOCK);
            self.next[0] += 1;
        }
    }
}

/// Returns the number of leading items for which the predicate `below` is true, by exponential search.
#[inline(always)]
fn gallop<T>(items: &[T], below: impl Fn(&T) -> bool) -> usize {
    let mut reach = 1;
    while items.get(reach - 1).is_some_and(&below) {
        reach *= 2;
    }
    reach / 2 + items[reach / 2..items.len().min(reach - 1)].partition_point(below)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::Rng;

    use super::*;
    use crate::cpu::{Scalar, dispatch};
    use crate::testing::{report_missing_simd, seeded};

    #[test]
    fn every_algorithm_agrees_with_maps() {
        report_missing_simd();
        seeded(300, |rng| {
            let universe = rng.random_range(1..6000);
            let lowest = if rng.random() { 0 } else { (1 << 31) - 3000 };
            let mut maps = [(); 2].map(|()| {
                let len = rng.random_range(0..4000) >> rng.random_range(0..11);
                (0..len)
                    .map(|_| (lowest + rng.random_range(0..universe), rng.random_range(1..=u32::MAX)))
                    .collect::<BTreeMap<u32, u32>>()
            });
            maps.sort_by_key(BTreeMap::len);
            let shared = || maps[0].keys().filter(|id| maps[1].contains_key(id));
            let expected = maps.each_ref().map(|map| shared().map(|id| map[id]).collect::<Vec<_>>());
            let columns = maps.each_ref().map(|map| map.clone().into_iter().unzip::<_, _, Vec<u32>, Vec<u32>>());
            let [shorter, longer] = columns.each_ref().map(|(ids, counts)| List { ids, counts });
            for algorithm in Algorithm::ALL.map(Some).into_iter().chain([None]) {
                let mut scalar = Intersection::default();
                let mut vector = Intersection::default();
                scalar.find(Scalar, algorithm, shorter, longer);
                dispatch!(cpu => vector.find(cpu, algorithm, shorter, longer));
                assert_eq!(scalar.counts(), expected, "{algorithm:?}");
                assert_eq!(vector.counts(), expected, "{algorithm:?}");
            }
        });
    }
}
