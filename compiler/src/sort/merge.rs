//! Merging sorted runs from disk, a slice of the key range at a time.
//!
//! Slices are independent, so they are merged side by side, while those before them are written.

use std::io::Write;

use gramstore_segments::scratch::{Array, Scratch};
use rayon::prelude::*;

use super::packing::Packing;
use super::runs::{self, Combine, Strategy};
use crate::error::Result;

/// A slice and the sort's copy of it stay in the processor's cache.
const SLICE_BYTES: usize = 1 << 19;
/// With very many runs, a slice still takes this many rows of each, so that the disk does not only seek.
const LEAST_STEP: usize = 1 << 9;
const SLICES_PER_THREAD: usize = 8;
/// A slice takes at most one part in this many of the working memory, and a wave of slices one in [`WAVE_SHARE`].
const SLICE_SHARE: usize = 64;
const WAVE_SHARE: usize = 8;

/// Takes the next slice off the runs: all rows up to the least key that any run has `step` rows on.
fn next_slice<'a>(rests: &mut [&'a [u64]], width: usize, step: usize) -> Option<Vec<&'a [u64]>> {
    let key = |rest: &'a [u64], row: usize| &rest[row * width..][..width - 1];
    let rows = |rest: &[u64]| step.min(rest.len() / width);
    let bound = rests.iter().filter(|rest| !rest.is_empty()).map(|rest| key(rest, rows(rest) - 1)).min()?;
    rests.iter_mut().map(|rest| rest.split_off(..rows_up_to(rest, rows(rest), width, bound) * width)).collect()
}

/// How many of the first `rows` rows of a run have a key of at most `bound`.
fn rows_up_to(run: &[u64], rows: usize, width: usize, bound: &[u64]) -> usize {
    let mut low = 0;
    let mut high = rows;
    while low < high {
        let middle = low.midpoint(high);
        if &run[middle * width..][..width - 1] <= bound { low = middle + 1 } else { high = middle }
    }
    low
}

/// Fills `limbs` with the rows of a slice, in order and combined.
fn merge_slice(limbs: &mut Vec<u64>, slice: &[&[u64]], packing: Packing, combine: Combine) -> Result<()> {
    limbs.clear();
    for stretch in slice {
        limbs.extend_from_slice(stretch);
    }
    runs::sort(limbs, packing.width(), Strategy::Merging);
    let len = runs::combine(limbs, packing, combine)?;
    limbs.truncate(len);
    Ok(())
}

/// What has been merged is discarded as the merge goes, so the runs and the result together stay near one size.
pub(super) fn merge(
    scratch: &Scratch,
    mut runs: Vec<Array<u64>>,
    packing: Packing,
    combine: Combine,
) -> Result<Array<u64>> {
    let width = packing.width();
    let slice_bytes = SLICE_BYTES.min(scratch.working_memory() / SLICE_SHARE);
    let step = (slice_bytes / (packing.row_bytes() * runs.len())).max(LEAST_STEP);
    let wave_bytes = scratch.working_memory() / WAVE_SHARE;
    let most_slices = SLICES_PER_THREAD * rayon::current_num_threads();
    let wave = (wave_bytes / (packing.row_bytes() * step * runs.len())).clamp(1, most_slices);

    let mut file = scratch.file()?;
    let mut merging = vec![Vec::new(); wave];
    let mut writing = vec![Vec::new(); wave];
    let mut starts = vec![0; runs.len()];
    let mut len = 0;
    let mut discarded = 0;
    loop {
        let mut rests: Vec<&[u64]> = runs.iter().zip(&starts).map(|(run, &start)| &run[start..]).collect();
        let slices: Vec<_> = (0..wave).map(|_| next_slice(&mut rests, width, step).unwrap_or_default()).collect();
        let tasks = merging.par_iter_mut().zip(&slices).with_max_len(1);
        let (written, merged) = rayon::join(
            || writing.iter().try_for_each(|limbs: &Vec<u64>| file.write_all(bytemuck::cast_slice(limbs))),
            || tasks.map(|(limbs, slice)| merge_slice(limbs, slice, packing, combine)).collect::<Vec<_>>(),
        );
        written?;
        merged.into_iter().collect::<Result<()>>()?;
        if slices[0].is_empty() {
            return Ok(Array::from_file(&file, len)?);
        }
        len += merging.iter().map(Vec::len).sum::<usize>();
        std::mem::swap(&mut merging, &mut writing);
        starts = runs.iter().zip(rests).map(|(run, rest)| run.len() - rest.len()).collect();
        if (len - discarded) * size_of::<u64>() >= wave_bytes {
            runs.par_iter_mut().zip(&starts).for_each(|(run, &start)| run.discard(start));
            discarded = len;
        }
    }
}
