//! Sorting one run in memory, and merging runs from disk.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io::{BufWriter, Write};

use gramstore_segments::scratch::{Array, Scratch};

use super::packing::WIDTHS;
use super::{Combine, Packing};
use crate::error::Result;

pub(super) fn sort(limbs: &mut [u64], width: usize) {
    fn by_limbs<const WIDTH: usize>(limbs: &mut [u64]) {
        parallel_sort(limbs.as_chunks_mut::<WIDTH>().0, &|row| *row, rayon::current_num_threads());
    }
    // The two common widths compare as one integer, without a branch.
    match WIDTHS.iter().position(|&known| known == width) {
        Some(0) => parallel_sort(limbs.as_chunks_mut::<2>().0, &|row| row[0], rayon::current_num_threads()),
        Some(1) => parallel_sort(
            limbs.as_chunks_mut::<3>().0,
            &|row| u128::from(row[0]) << 64 | u128::from(row[1]),
            rayon::current_num_threads(),
        ),
        Some(2) => by_limbs::<{ WIDTHS[2] }>(limbs),
        Some(3) => by_limbs::<{ WIDTHS[3] }>(limbs),
        Some(4) => by_limbs::<{ WIDTHS[4] }>(limbs),
        _ => by_limbs::<{ WIDTHS[5] }>(limbs),
    }
}

/// Splits around sampled medians until each thread has a piece. The standard sort does the rest, as it
/// is much faster than rayon's.
fn parallel_sort<R: Copy + Send, K: Ord>(rows: &mut [R], key: &(impl Fn(&R) -> K + Sync), threads: usize) {
    if threads <= 1 || rows.len() < 1 << 15 {
        return rows.sort_unstable_by_key(key);
    }
    if rows.is_sorted_by_key(key) {
        return;
    }
    let mut sample: Vec<R> = rows.iter().step_by(rows.len() / 1023).copied().collect();
    sample.sort_unstable_by_key(key);
    let (pivot, mut lower) = (key(&sample[sample.len() / 2]), 0);
    for index in 0..rows.len() {
        let is_lower = key(&rows[index]) < pivot;
        rows.swap(lower, index);
        lower += usize::from(is_lower);
    }
    let (lower, upper) = rows.split_at_mut(lower);
    rayon::join(|| parallel_sort(lower, key, threads.div_ceil(2)), || parallel_sort(upper, key, threads.div_ceil(2)));
}

/// Adds `row` to `kept` if their ids are equal.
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

/// Combines equal neighbours in place, and returns the number of limbs left.
pub(super) fn combine(limbs: &mut [u64], packing: Packing, combine: Combine) -> Result<usize> {
    let width = packing.width();
    let mut end = width.min(limbs.len());
    for start in (width..limbs.len()).step_by(width) {
        let (kept, rest) = limbs.split_at_mut(start);
        if !absorb(&mut kept[end - width..end], &rest[..width], &packing, combine)? {
            if end < start {
                (0..width).for_each(|limb| kept[end + limb] = rest[limb]);
            }
            end += width;
        }
    }
    Ok(end)
}

/// What has been merged is discarded as the merge goes, so the runs and the result together stay near one size.
pub(super) fn merge(
    scratch: &Scratch,
    mut runs: Vec<Array<u64>>,
    packing: Packing,
    combine: Combine,
) -> Result<Array<u64>> {
    let (width, file) = (packing.width(), scratch.file()?);
    let rows_at_a_time = (scratch.working_memory() / 8 / (8 * width)).max(1 << 8);
    let (mut out, mut kept, mut len) = (BufWriter::with_capacity(1 << 18, &file), Vec::new(), 0);
    let mut starts = vec![0; runs.len()];
    loop {
        // Runs are ordered by their first rows. The first limb nearly always decides.
        let head_of =
            |run: usize, start: usize| runs[run].get(start..start + width).map(|row| Reverse((row[0], row, run)));
        let mut heads: BinaryHeap<_> =
            starts.iter().enumerate().filter_map(|(run, &start)| head_of(run, start)).collect();
        if heads.is_empty() {
            break;
        }
        for _ in 0..rows_at_a_time {
            let Some(mut head) = heads.peek_mut() else { break };
            let Reverse((_, row, run)) = *head;
            if kept.is_empty() || !absorb(&mut kept, row, &packing, combine)? {
                out.write_all(bytemuck::cast_slice(&kept))?;
                row.clone_into(&mut kept);
                len += width;
            }
            starts[run] += width;
            match head_of(run, starts[run]) {
                Some(next) => *head = next,
                None => drop(PeekMut::pop(head)),
            }
        }
        runs.iter_mut().zip(&starts).for_each(|(run, &start)| run.discard(start));
    }
    out.write_all(bytemuck::cast_slice(&kept))?;
    out.flush()?;
    Ok(Array::from_file(&file, len)?)
}
