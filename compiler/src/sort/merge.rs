//! Merging packed runs from disk, a slice of the key range at a time.
//!
//! Slices are independent, so they are merged side by side, while those before them are written.

use std::ops::Range;

use gramstore_segments::scratch::Scratch;
use rayon::prelude::*;

use super::blocks::BLOCK_ROWS;
use super::in_memory::{self, Combine, Strategy};
use super::packing::Packing;
use super::run::{Encoded, Packed, PackedWriter, rows_before};
use crate::error::Result;

/// The target size of the rows that one task merges from the sorted runs, so that they and the sort's copy of them stay
/// in the CPU cache.
const SLICE_BYTES: usize = 1 << 19;
/// The fewest blocks of a sorted run that one merge task advances by. The blocks at the ends of a task's key range are
/// also decoded by the neighbouring tasks.
const MIN_STEP: usize = 4;
const SLICES_PER_THREAD: usize = 8;
/// The rows of one merge task take at most the working memory divided by this number. For all the tasks that are
/// started together, the divisor is [`WAVE_SHARE`].
const SLICE_SHARE: usize = 64;
const WAVE_SHARE: usize = 8;

/// A range of keys, from `low` (inclusive) to `high` (exclusive), whose rows one task merges from all sorted runs.
struct Slice {
    low: Vec<u64>,
    /// The exclusive upper bound of the key range to merge, or `None` for the last range.
    high: Option<Vec<u64>>,
    /// For each sorted run, the blocks that may hold rows in the key range to merge.
    blocks: Vec<Range<usize>>,
}

struct Slicer {
    /// The number of `u64` in the sort key of a row, which is all of the row but its value.
    limbs: usize,
    step: usize,
    /// The lower bound of the next key range to merge, or `None` after the last range.
    low: Option<Vec<u64>>,
    /// For each sorted run, the first block that the next key range to merge may need.
    firsts: Vec<usize>,
}

impl Slicer {
    /// Returns the next key range to merge, which ends at the smallest key that any sorted run has a set number of
    /// blocks ahead. Returns `None` after the last range.
    fn next(&mut self, runs: &[Packed]) -> Option<Slice> {
        let low = self.low.take()?;
        let (limbs, step) = (self.limbs, self.step);
        let long = runs.iter().zip(&self.firsts).filter(|&(run, first)| first + step < run.blocks());
        let high = long.map(|(run, first)| &run.head(first + step)[..limbs]).min();
        let mut blocks = Vec::new();
        for (run, first) in runs.iter().zip(&mut self.firsts) {
            let is_begun = |&block: &usize| high.is_none_or(|high| &run.head(block)[..limbs] <= high);
            let end = *first + (*first..run.blocks()).take_while(is_begun).count();
            blocks.push(*first..end);
            *first = end.saturating_sub(1).max(*first);
        }
        self.low = high.map(<[u64]>::to_vec);
        Some(Slice { low, high: self.low.clone(), blocks })
    }
}

impl Slice {
    /// Merges the rows in this key range from all sorted runs, combines those for the same n-gram, and compresses the
    /// result into the merge's output.
    fn merge(&self, runs: &[Packed], packing: Packing, combine: Combine, out: &mut Merging) -> Result<()> {
        let width = packing.width();
        let limbs = &mut out.limbs;
        let end_of = |limbs: &[u64], key: &[u64]| rows_before(limbs, width, |row| &row[..width - 1] < key) * width;
        limbs.clear();
        for (run, blocks) in runs.iter().zip(&self.blocks) {
            let start = limbs.len();
            for block in blocks.clone() {
                run.decode(block, limbs);
                if block == blocks.start {
                    limbs.drain(start..start + end_of(&limbs[start..], &self.low));
                }
            }
            if let Some(high) = &self.high {
                limbs.truncate(start + end_of(&limbs[start..], high));
            }
        }
        in_memory::sort(limbs, width, Strategy::Merging);
        let len = in_memory::combine(limbs, packing, combine)?;
        out.encoded.set(&limbs[..len], width);
        Ok(())
    }
}

/// The reusable buffers of one merge task: its decoded rows, and its compressed output.
#[derive(Clone, Default)]
struct Merging {
    limbs: Vec<u64>,
    encoded: Encoded,
}

/// Merges sorted runs into one. Merged blocks are freed along the way, so the total size of the runs and the result
/// stays nearly constant.
pub(super) fn merge(scratch: &Scratch, mut runs: Vec<Packed>, packing: Packing, combine: Combine) -> Result<Packed> {
    let step_bytes = packing.row_bytes() * BLOCK_ROWS * runs.len();
    let step = (SLICE_BYTES.min(scratch.working_memory() / SLICE_SHARE) / step_bytes).max(MIN_STEP);
    let wave_bytes = scratch.working_memory() / WAVE_SHARE;
    let wave = (wave_bytes / (step * step_bytes)).clamp(1, SLICES_PER_THREAD * rayon::current_num_threads());

    let limbs = packing.width() - 1;
    let mut slicer = Slicer { limbs, step, low: Some(vec![0; limbs]), firsts: vec![0; runs.len()] };
    let mut writer = PackedWriter::new(scratch, packing.width())?;
    let mut merging = vec![Merging::default(); wave];
    let mut writing = Vec::new();
    let mut undiscarded = 0;
    loop {
        scratch.stop().check()?;
        let slices: Vec<Slice> = std::iter::from_fn(|| slicer.next(&runs)).take(wave).collect();
        let tasks = slices.par_iter().zip(&mut merging).with_max_len(1);
        let (written, merged) = rayon::join(
            || writing.iter().try_for_each(|encoded| writer.append(encoded)),
            || tasks.map(|(slice, out)| slice.merge(&runs, packing, combine, out)).collect::<Vec<_>>(),
        );
        written?;
        merged.into_iter().collect::<Result<()>>()?;
        if slices.is_empty() {
            return Ok(writer.finish()?);
        }
        writing.resize(slices.len(), Encoded::default());
        for (encoded, merged) in writing.iter_mut().zip(&mut merging) {
            std::mem::swap(encoded, &mut merged.encoded);
            undiscarded += size_of_val(&merged.limbs[..]);
        }
        if undiscarded >= wave_bytes {
            runs.par_iter_mut().zip(&slicer.firsts).for_each(|(run, &first)| run.discard(first));
            undiscarded = 0;
        }
    }
}
