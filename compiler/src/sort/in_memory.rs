//! Sorting and combining rows in memory.

use super::packing::{Packing, WIDTHS};
use crate::error::{Error, Result};

/// The fewest rows for which a parallel sort pays off.
const MIN_PARALLEL_ROWS: usize = 1 << 15;
/// The number of rows sampled to choose the pivot of a parallel sort. Their median splits the input nearly in half.
const PIVOT_SAMPLE: usize = 1023;

/// How a sort merges two rows for the same n-gram, and which error it reports if their values conflict.
#[derive(Clone, Copy)]
pub(crate) struct Combine<'a> {
    /// The function that merges the values of two rows for the same n-gram. It returns `None` if they conflict.
    pub(crate) values: fn(u64, u64) -> Option<u64>,
    /// The function that builds the error, from an n-gram's word ids, when the values of its rows cannot be merged.
    pub(crate) conflict: &'a (dyn Fn(&[u32]) -> Error + Sync),
}

#[derive(Clone, Copy)]
pub(super) enum Strategy {
    /// Unstable sort on the given number of threads, for rows in any order.
    Quick(usize),
    /// The standard stable sort, for a few concatenated sorted runs, which it detects and merges.
    Merging,
}

pub(super) fn sort(limbs: &mut [u64], width: usize, strategy: Strategy) {
    fn by<const WIDTH: usize, K: Ord>(limbs: &mut [u64], strategy: Strategy, key: impl Fn(&[u64; WIDTH]) -> K + Sync) {
        let rows = limbs.as_chunks_mut::<WIDTH>().0;
        match strategy {
            Strategy::Quick(threads) => parallel_sort(rows, &key, threads),
            Strategy::Merging => rows.sort_by_key(key),
        }
    }
    let wide = |high: u64, low: u64| u128::from(high) << 64 | u128::from(low);
    // The common widths compare as integers, without a branch.
    match WIDTHS.iter().position(|&known| known == width) {
        Some(0) => by::<2, _>(limbs, strategy, |row| row[0]),
        Some(1) => by::<3, _>(limbs, strategy, |row| wide(row[0], row[1])),
        Some(2) => by::<4, _>(limbs, strategy, |row| Wide(wide(row[0], row[1]), row[2])),
        Some(3) => by::<{ WIDTHS[3] }, _>(limbs, strategy, |row| *row),
        Some(4) => by::<{ WIDTHS[4] }, _>(limbs, strategy, |row| *row),
        _ => by::<{ WIDTHS[5] }, _>(limbs, strategy, |row| *row),
    }
}

/// A 192-bit unsigned integer, used as the sort key of n-grams whose packed ids take three `u64`.
#[derive(PartialEq, Eq)]
struct Wide(u128, u64);

impl Ord for Wide {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        (self.0, self.1).cmp(&(other.0, other.1))
    }
}

impl PartialOrd for Wide {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }

    /// Compares without branches. The sorts call only this method.
    #[inline(always)]
    fn lt(&self, other: &Self) -> bool {
        (self.0 < other.0) | ((self.0 == other.0) & (self.1 < other.1))
    }
}

/// Sorts `rows` in parallel, by partitioning them around sampled medians until each thread has a slice. The standard
/// sort does the rest, as it is much faster than rayon's.
fn parallel_sort<R: Copy + Send, K: Ord>(rows: &mut [R], key: &(impl Fn(&R) -> K + Sync), threads: usize) {
    if threads <= 1 || rows.len() < MIN_PARALLEL_ROWS {
        return rows.sort_unstable_by_key(key);
    }
    if rows.is_sorted_by_key(key) {
        return;
    }
    let mut sample: Vec<R> = rows.iter().step_by(rows.len() / PIVOT_SAMPLE).copied().collect();
    sample.sort_unstable_by_key(key);
    let pivot = key(&sample[sample.len() / 2]);
    let mut lower = 0;
    for index in 0..rows.len() {
        let is_lower = key(&rows[index]) < pivot;
        rows.swap(lower, index);
        lower += usize::from(is_lower);
    }
    let (lower, upper) = rows.split_at_mut(lower);
    rayon::join(|| parallel_sort(lower, key, threads.div_ceil(2)), || parallel_sort(upper, key, threads.div_ceil(2)));
}

/// Merges the value of one sort row into an earlier row if both are for the same n-gram, and returns whether it did.
#[inline]
fn absorb(kept: &mut [u64], row: &[u64], packing: &Packing, combine: Combine) -> Result<bool> {
    let value = packing.width() - 1;
    if (0..value).fold(0, |differences, limb| differences | (kept[limb] ^ row[limb])) != 0 {
        return Ok(false);
    }
    kept[value] = (combine.values)(kept[value], row[value])
        .ok_or_else(|| (combine.conflict)(packing.unpack(row, &mut [0; _])))?;
    Ok(true)
}

/// Merges adjacent sorted rows for the same n-gram in place, and returns the number of `u64` that the remaining rows
/// take at the start of the buffer.
pub(super) fn combine(limbs: &mut [u64], packing: Packing, combine: Combine) -> Result<usize> {
    let width = packing.width();
    let mut end = width.min(limbs.len());
    for start in (width..limbs.len()).step_by(width) {
        let (kept, rest) = limbs.split_at_mut(start);
        let is_absorbed = absorb(&mut kept[end - width..end], &rest[..width], &packing, combine)?;
        if !is_absorbed {
            if end < start {
                (0..width).for_each(|limb| kept[end + limb] = rest[limb]);
            }
            end += width;
        }
    }
    Ok(end)
}
