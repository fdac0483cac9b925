//! Gathers rows in a buffer, and spills it as sorted runs or hands it to a cluster.

use std::sync::{Mutex, PoisonError};

use gramstore_segments::scratch::{Array, Scratch};
use rayon::prelude::*;

use super::cluster::{Cluster, Offload, ValueKind};
use super::in_memory::{self, Combine, Strategy};
use super::merge;
use super::packing::Packing;
use super::run::{Packed, Run};
use super::sorted::Sorted;
use crate::error::Result;
use crate::stage::{Dictionary, Table};
use crate::workspace::Workspace;

/// The most sorted runs written each time the sort buffer is emptied to disk. More would make the merge seek more.
const MAX_RUNS_PER_SPILL: usize = 4;
/// The smallest sort buffer, in rows, so that a sorted run is worth writing to disk however little memory there is.
const MIN_BUFFER_ROWS: usize = 1 << 8;
/// The buffer size, in rows, that a cluster sort may use whatever the memory budget, since every task opens every run
/// file.
const MIN_OFFLOADED_ROWS: usize = 1 << 16;

/// The parameters of a sort, which runs on the workspace's cluster if it has one and locally otherwise.
pub(crate) struct Sort<'a> {
    pub(crate) packing: Packing,
    pub(crate) kind: ValueKind,
    pub(crate) combine: Combine<'a>,
    pub(crate) max_rows: usize,
    /// The fraction of the working memory, and of the cluster's tasks, that the sort may use.
    pub(crate) share: f64,
}

impl<'a> Sort<'a> {
    /// Runs the sort, locally or on the cluster, over the n-gram rows that a callback pushes, and returns them sorted
    /// and with duplicates combined.
    pub(crate) fn run(self, workspace: &'a Workspace, fill: impl FnOnce(&mut Sorter) -> Result<()>) -> Result<Sorted> {
        let Self { packing, kind, combine, max_rows, share } = self;
        let scratch = &workspace.scratch;
        let memory = (scratch.working_memory() as f64 * share) as usize;
        let mut sorter = match Cluster::from_workspace(workspace) {
            None => Sorter::new(scratch, packing, combine, max_rows, memory)?,
            Some(cluster) => {
                // Each thread may have a buffer, and a copy of it while that is written.
                let memory = (memory / (2 * workspace.threads)).max(MIN_OFFLOADED_ROWS * packing.row_bytes());
                let offload = Some(Offload::new(cluster, packing, kind, max_rows, share));
                Sorter { offload, ..Sorter::new(scratch, packing, combine, max_rows, memory)? }
            }
        };
        fill(&mut sorter)?;
        sorter.finish()
    }
}

/// An external sorter, which accepts n-gram rows in any order. [`Self::finish`] returns them sorted, with the rows for
/// the same n-gram combined.
pub(crate) struct Sorter<'a> {
    scratch: &'a Scratch,
    packing: Packing,
    combine: Combine<'a>,
    buffer: Array<u64>,
    filled: usize,
    /// Whether the sort buffer is too small for the maximum number of rows, so that it may have to be written to disk.
    may_spill: bool,
    runs_per_spill: usize,
    runs: Vec<Packed>,
    /// For a sort on a cluster, the collector that receives the unsorted rows. `None` for a local sort, which spills
    /// sorted runs to disk.
    offload: Option<Offload<'a>>,
}

impl<'a> Sorter<'a> {
    /// Creates a local sorter of n-gram rows, whose buffer holds the given number of bytes, or just the maximum number
    /// of rows if that is less.
    pub(crate) fn new(
        scratch: &'a Scratch,
        packing: Packing,
        combine: Combine<'a>,
        max_rows: usize,
        memory: usize,
    ) -> Result<Self> {
        let rows = max_rows.min(memory / packing.row_bytes()).max(MIN_BUFFER_ROWS);
        Ok(Self {
            scratch,
            packing,
            combine,
            buffer: Array::in_memory(rows * packing.width())?,
            filled: 0,
            may_spill: rows < max_rows,
            runs_per_spill: rayon::current_num_threads().min(MAX_RUNS_PER_SPILL),
            runs: Vec::new(),
            offload: None,
        })
    }

    /// Reserves space in the sort buffer for at least one row and at most the number requested, spilling the buffer
    /// first if it is full. Returns the reserved range of buffer indices.
    #[inline]
    fn claim(&mut self, wanted: usize) -> Result<std::ops::Range<usize>> {
        if self.filled == self.buffer.len() {
            self.spill()?;
        }
        let start = self.filled;
        self.filled = self.buffer.len().min(start + wanted * self.packing.width());
        Ok(start..self.filled)
    }

    #[inline]
    pub(crate) fn push(&mut self, words: &[u32], value: u64) -> Result<()> {
        let row = self.claim(1)?;
        self.packing.pack(words, value, &mut self.buffer[row]);
        Ok(())
    }

    /// Adds to the sort all parsed input n-grams of the order being sorted, with their word ids mapped to the merged
    /// vocabulary.
    pub(crate) fn push_staged(&mut self, dictionary: &Dictionary) -> Result<()> {
        if let Some(offload) = &mut self.offload {
            return offload.include_staged(dictionary);
        }
        let packing = self.packing;
        for (part, final_ids) in &dictionary.parts {
            part.read(Table::Grams(packing.order()), |batch| {
                let mut done = 0;
                while done < batch.num_rows() {
                    let limbs = self.claim(batch.num_rows() - done)?;
                    packing.pack_batch(batch, done, final_ids, &mut self.buffer[limbs.clone()]);
                    done += limbs.len() / packing.width();
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Calls a callback on each part of the input to add its rows to the sort. Unless all rows fit in the sort buffer,
    /// several sorters (*lanes*) are filled in parallel.
    pub(crate) fn push_parts<P: Send>(
        &mut self,
        parts: Vec<P>,
        fill: impl Fn(P, &mut Sorter) -> Result<()> + Sync,
    ) -> Result<()> {
        let lanes = parts.len().min(match self.offload {
            Some(_) => rayon::current_num_threads(),
            None if self.may_spill => self.runs_per_spill,
            None => 1,
        });
        if lanes <= 1 {
            return parts.into_iter().try_for_each(|part| fill(part, self));
        }
        // The lanes take the buffer's memory. A new one has none until it is written.
        self.spill()?;
        self.buffer = Array::in_memory(self.buffer.len())?;

        let waiting = Mutex::new(parts.into_iter());
        let next_part = || waiting.lock().unwrap_or_else(PoisonError::into_inner).next();
        let run_lane = |_| {
            let mut lane = self.lane(lanes)?;
            std::iter::from_fn(next_part).try_for_each(|part| fill(part, &mut lane))?;
            lane.spill()?;
            Ok((lane.runs, lane.offload))
        };
        let written: Result<Vec<_>> = (0..lanes).into_par_iter().with_max_len(1).map(run_lane).collect();
        for (runs, sibling) in written? {
            self.runs.extend(runs);
            if let (Some(offload), Some(sibling)) = (&mut self.offload, sibling) {
                offload.absorb(sibling);
            }
        }
        Ok(())
    }

    /// Returns one of a given number of sub-sorters that are filled in parallel and share this sorter's memory. On a
    /// cluster the buffer is already sized per thread, so it is not divided.
    fn lane(&self, lanes: usize) -> Result<Self> {
        let rows = self.buffer.len() / self.packing.width() / if self.offload.is_some() { 1 } else { lanes };
        let sorter = Self::new(self.scratch, self.packing, self.combine, rows, usize::MAX)?;
        Ok(Self { runs_per_spill: 1, offload: self.offload.as_ref().map(Offload::sibling), ..sorter })
    }

    /// Empties the sort buffer into sorted runs on disk, or hands its rows to the cluster. Threads make separate runs,
    /// so that combining and writing are parallel as well as sorting.
    #[cold]
    fn spill(&mut self) -> Result<()> {
        let filled = &mut self.buffer[..self.filled];
        self.filled = 0;
        if let Some(offload) = &mut self.offload {
            return offload.push(filled);
        }
        let threads = rayon::current_num_threads().div_ceil(self.runs_per_spill);
        let width = self.packing.width();
        let run_rows = (filled.len() / width).div_ceil(self.runs_per_spill).max(1);
        let write_run = |limbs: &mut [u64]| {
            in_memory::sort(limbs, width, Strategy::Quick(threads));
            let len = in_memory::combine(limbs, self.packing, self.combine)?;
            Ok(Packed::from_rows(self.scratch, &limbs[..len], width)?)
        };
        let spilled: Vec<Result<_>> = filled.par_chunks_mut(run_rows * width).map(write_run).collect();
        for run in spilled {
            self.runs.push(run?);
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Sorted> {
        if let Some(mut offload) = self.offload {
            offload.push(&self.buffer[..self.filled])?;
            return offload.finish(self.scratch, self.combine);
        }
        if self.runs.is_empty() {
            return self.finish_in_memory();
        }
        self.spill()?;
        drop(self.buffer);
        let merged = merge::merge(self.scratch, self.runs, self.packing, self.combine)?;
        Ok(Sorted::new(self.packing, vec![Run::Packed(merged)]))
    }

    fn finish_in_memory(self) -> Result<Sorted> {
        let Self { scratch, packing, combine, buffer: mut limbs, filled, .. } = self;
        let (width, threads) = (packing.width(), rayon::current_num_threads());
        limbs.truncate(filled);
        in_memory::sort(&mut limbs, width, Strategy::Quick(threads));
        let len = in_memory::combine(&mut limbs, packing, combine)?;
        let is_kept = scratch.adopt(&mut limbs);
        limbs.truncate(len);
        if is_kept {
            return Ok(Sorted::new(packing, vec![Run::Plain(limbs)]));
        }
        let pieces = limbs.par_chunks((len / width).div_ceil(threads).max(1) * width);
        let runs =
            pieces.map(|limbs| Ok(Run::Packed(Packed::from_rows(scratch, limbs, width)?))).collect::<Result<_>>()?;
        Ok(Sorted::new(packing, runs))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::error::Error;

    const SUM: Combine = Combine { values: u64::checked_add, conflict: &|words| Error::limit(format!("{words:?}")) };

    #[test]
    fn any_width_and_memory_give_what_a_map_gives() {
        for seed in 0..60 {
            let mut rng = SmallRng::seed_from_u64(seed);
            let order = rng.random_range(1..=32);
            let largest = u32::MAX >> rng.random_range(0..32);
            let scratch = Scratch::new(&std::env::temp_dir(), 1 << rng.random_range(12..24));
            let packing = Packing::new(order, largest);
            let rows = if seed < 3 { 70_000 } else { rng.random_range(0..3000) };
            let memory = 1 << rng.random_range(12..24);
            let mut sorter = Sorter::new(&scratch, packing, SUM, rows, memory).unwrap();
            let mut expected = BTreeMap::new();
            let mut pushed = Vec::new();
            for value in 0..rows as u64 {
                let words: Vec<u32> = (0..order)
                    .map(|_| if rng.random_ratio(1, order as u32) { rng.random_range(0..=largest) } else { largest })
                    .collect();
                *expected.entry(words.clone()).or_default() += value;
                pushed.push((words, value));
            }
            let push_all = |rows: &[(Vec<u32>, u64)], sorter: &mut Sorter| {
                rows.iter().try_for_each(|(words, value)| sorter.push(words, *value))
            };
            let (singly, in_parts) = pushed.split_at(rng.random_range(0..=rows));
            let (before, after) = singly.split_at(singly.len() / 2);
            push_all(before, &mut sorter).unwrap();
            sorter.push_parts(in_parts.chunks(rng.random_range(1..=rows + 1)).collect(), push_all).unwrap();
            push_all(after, &mut sorter).unwrap();
            let sorted = sorter.finish().unwrap();
            let expected = Vec::from_iter(expected);
            let unpack = |row: &[u64]| (packing.unpack(row, &mut [0; _]).to_vec(), packing.value(row));
            assert_eq!(Vec::from_iter(sorted.map(0..sorted.len(), unpack)), expected, "seed {seed}");

            let start = rng.random_range(0..=expected.len());
            let range = start..rng.random_range(start..=expected.len());
            assert_eq!(Vec::from_iter(sorted.map(range.clone(), unpack)), expected[range], "seed {seed}");
            if let Some(pivot) = expected.get(start) {
                assert_eq!(sorted.partition_point(|row| unpack(row) < *pivot), start, "seed {seed}");
            }

            let len = rng.random_range(1..=order);
            let mut sizes = Vec::new();
            for part in sorted.split(rng.random_range(1..9), len) {
                let count = |group: std::slice::ChunksExact<u64>| {
                    sizes.push(group.len());
                    Ok(())
                };
                sorted.try_for_each_group(part, len, count).unwrap();
            }
            let groups = expected.chunk_by(|a, b| a.0[..len] == b.0[..len]);
            assert_eq!(sizes, Vec::from_iter(groups.map(<[_]>::len)), "seed {seed}");
        }
    }

    #[test]
    fn an_overflow_names_its_row_within_a_run_and_across_runs() {
        let scratch = Scratch::new(&std::env::temp_dir(), 1 << 16);
        for between in [0, 1000] {
            let mut sorter = Sorter::new(&scratch, Packing::new(2, 1000), SUM, 0, 0).unwrap();
            sorter.push(&[7, 9], u64::MAX).unwrap();
            (0..between).for_each(|word| sorter.push(&[word, 0], 1).unwrap());
            sorter.push(&[7, 9], 1).unwrap();
            assert_eq!(sorter.finish().err().unwrap().to_string(), "[7, 9]");
        }
    }
}
