//! Merging sorted runs from disk, a slice of the key range at a time.
//!
//! Slices are independent, so they are merged side by side, while those before them are written.

use std::io::Write;

use gramstore_segments::scratch::{Array, Scratch};
use rayon::prelude::*;

use super::runs::{self, Strategy};
use super::{Combine, Packing};
use crate::error::Result;

/// A slice and the sort's copy of it stay in the processor's cache.
const SLICE_BYTES: usize = 1 << 19;
/// With very many runs, a slice still takes this many rows of each, so that the disk does not only seek.
const LEAST_STEP: usize = 1 << 9;
const SLICES_PER_THREAD: usize = 8;

/// Takes the next slice off the runs: all rows up to the least key that any run has `step` rows on.
fn next_slice<'a>(rests: &mut [&'a [u64]], width: usize, step: usize) -> Option<Vec<&'a [u64]>> {
    let key = |rest: &'a [u64], row: usize| &rest[row * width..][..width - 1];
    let rows = |rest: &[u64]| step.min(rest.len() / width);
    let bound = rests.iter().filter(|rest| !rest.is_empty()).map(|rest| key(rest, rows(rest) - 1)).min()?;
    let take = |rest: &mut &'a [u64]| {
        let (mut low, mut high) = (0, rows(rest));
        while low < high {
            let middle = low.midpoint(high);
            if key(rest, middle) <= bound { low = middle + 1 } else { high = middle }
        }
        rest.split_off(..low * width)
    };
    rests.iter_mut().map(take).collect()
}

/// What has been merged is discarded as the merge goes, so the runs and the result together stay near one size.
pub(super) fn merge(
    scratch: &Scratch,
    mut runs: Vec<Array<u64>>,
    packing: Packing,
    combine: Combine,
) -> Result<Array<u64>> {
    let (width, mut file) = (packing.width(), scratch.file()?);
    let step = (SLICE_BYTES.min(scratch.working_memory() / 64) / (8 * width * runs.len())).max(LEAST_STEP);
    let wave = (scratch.working_memory() / 8 / (8 * width * step * runs.len()))
        .clamp(1, SLICES_PER_THREAD * rayon::current_num_threads());
    let (mut merging, mut writing) = (vec![Vec::new(); wave], vec![Vec::new(); wave]);
    let (mut starts, mut len, mut discarded) = (vec![0; runs.len()], 0, 0);
    loop {
        let mut rests: Vec<&[u64]> = runs.iter().zip(&starts).map(|(run, &start)| &run[start..]).collect();
        let slices: Vec<_> = (0..wave).map(|_| next_slice(&mut rests, width, step).unwrap_or_default()).collect();
        let merge_slice = |(limbs, slice): (&mut Vec<u64>, &Vec<&[u64]>)| {
            limbs.clear();
            slice.iter().for_each(|stretch| limbs.extend_from_slice(stretch));
            runs::sort(limbs, width, Strategy::Merging);
            runs::combine(limbs, packing, combine).map(|len| limbs.truncate(len))
        };
        let (written, merged) = rayon::join(
            || writing.iter().try_for_each(|limbs: &Vec<u64>| file.write_all(bytemuck::cast_slice(limbs))),
            || merging.par_iter_mut().zip(&slices).with_max_len(1).map(merge_slice).collect::<Vec<_>>(),
        );
        written?;
        merged.into_iter().collect::<Result<()>>()?;
        if slices[0].is_empty() {
            return Ok(Array::from_file(&file, len)?);
        }
        len += merging.iter().map(Vec::len).sum::<usize>();
        std::mem::swap(&mut merging, &mut writing);
        starts = runs.iter().zip(rests).map(|(run, rest)| run.len() - rest.len()).collect();
        if 8 * (len - discarded) >= scratch.working_memory() / 8 {
            runs.par_iter_mut().zip(&starts).for_each(|(run, &start)| run.discard(start));
            discarded = len;
        }
    }
}
