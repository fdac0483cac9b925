//! Gathers rows in a buffer, and spills it as sorted runs or hands it to a cluster.

use gramstore_segments::scratch::{Array, Scratch};
use rayon::prelude::*;

use super::cluster::Offload;
use super::merge;
use super::packing::Packing;
use super::runs::{self, Combine, Strategy};
use super::sorted::Sorted;
use crate::error::Result;

/// More runs would make the merge seek more.
const MOST_RUNS_PER_SPILL: usize = 4;
/// However little memory there is, a run is worth a write.
const LEAST_BUFFER_ROWS: usize = 1 << 8;
/// Rows for a cluster only pass through, one Arrow batch at a time.
const OFFLOAD_BUFFER_BYTES: usize = 1 << 20;

pub(crate) struct Sorter<'a> {
    scratch: &'a Scratch,
    packing: Packing,
    combine: Combine<'a>,
    buffer: Array<u64>,
    filled: usize,
    runs: Vec<Array<u64>>,
    /// Takes the rows unsorted, instead of the runs.
    offload: Option<Offload<'a>>,
}

impl<'a> Sorter<'a> {
    /// A sorter that holds at most `memory` bytes, or `most_rows` rows if that is less.
    pub(crate) fn new(
        scratch: &'a Scratch,
        packing: Packing,
        combine: Combine<'a>,
        most_rows: usize,
        memory: usize,
    ) -> Result<Self> {
        let rows = most_rows.min(memory / packing.row_bytes()).max(LEAST_BUFFER_ROWS);
        Ok(Self {
            scratch,
            packing,
            combine,
            buffer: Array::in_memory(rows * packing.width())?,
            filled: 0,
            runs: Vec::new(),
            offload: None,
        })
    }

    /// A sorter that leaves the work to a cluster.
    pub(crate) fn offloading(
        scratch: &'a Scratch,
        packing: Packing,
        combine: Combine<'a>,
        offload: Offload<'a>,
    ) -> Result<Self> {
        Ok(Self { offload: Some(offload), ..Self::new(scratch, packing, combine, usize::MAX, OFFLOAD_BUFFER_BYTES)? })
    }

    pub(crate) fn offload(&mut self) -> Option<&mut Offload<'a>> {
        self.offload.as_mut()
    }

    pub(crate) fn packing(&self) -> Packing {
        self.packing
    }

    /// The range of the buffer for at least one more row, and at most `wanted`.
    #[inline]
    fn claim(&mut self, wanted: usize) -> Result<std::ops::Range<usize>> {
        if self.filled == self.buffer.len() {
            self.spill()?;
        }
        let start = self.filled;
        self.filled = self.buffer.len().min(start + wanted * self.packing.width());
        Ok(start..self.filled)
    }

    /// Room for at least one more row, and at most `wanted`. The caller fills all of it.
    pub(crate) fn reserve(&mut self, wanted: usize) -> Result<&mut [u64]> {
        self.claim(wanted).map(|range| &mut self.buffer[range])
    }

    #[inline]
    pub(crate) fn push(&mut self, words: &[u32], value: u64) -> Result<()> {
        let row = self.claim(1)?;
        self.packing.pack(words, value, &mut self.buffer[row]);
        Ok(())
    }

    /// Each thread makes a run of its own, so that combining and writing are shared out as well as sorting.
    #[cold]
    fn spill(&mut self) -> Result<()> {
        let filled = &mut self.buffer[..self.filled];
        self.filled = 0;
        if let Some(offload) = &mut self.offload {
            return offload.push(filled);
        }
        let threads = rayon::current_num_threads();
        let width = self.packing.width();
        let run_rows = (filled.len() / width).div_ceil(threads.min(MOST_RUNS_PER_SPILL)).max(1);
        let write_run = |limbs: &mut [u64]| {
            runs::sort(limbs, width, Strategy::Quick(threads.div_ceil(MOST_RUNS_PER_SPILL)));
            let len = runs::combine(limbs, self.packing, self.combine)?;
            Ok(self.scratch.spill(&limbs[..len])?)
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
        let limbs = if self.runs.is_empty() {
            let filled = &mut self.buffer[..self.filled];
            runs::sort(filled, self.packing.width(), Strategy::Quick(rayon::current_num_threads()));
            let len = runs::combine(filled, self.packing, self.combine)?;
            self.buffer.truncate(self.filled);
            let mut limbs = self.scratch.keep(self.buffer)?;
            limbs.truncate(len);
            limbs
        } else {
            self.spill()?;
            drop(self.buffer);
            merge::merge(self.scratch, self.runs, self.packing, self.combine)?
        };
        Ok(Sorted { packing: self.packing, limbs })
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
            let scratch = Scratch::new(&std::env::temp_dir(), 1 << 16);
            let packing = Packing::new(order, largest);
            let rows = if seed < 3 { 70_000 } else { rng.random_range(0..3000) };
            let memory = 1 << rng.random_range(12..24);
            let mut sorter = Sorter::new(&scratch, packing, SUM, rows, memory).unwrap();
            let mut expected = BTreeMap::new();
            for value in 0..rows as u64 {
                let words: Vec<u32> = (0..order)
                    .map(|_| if rng.random_ratio(1, order as u32) { rng.random_range(0..=largest) } else { largest })
                    .collect();
                sorter.push(&words, value).unwrap();
                *expected.entry(words).or_default() += value;
            }
            let sorted = sorter.finish().unwrap();
            let found: Vec<_> =
                sorted.rows().map(|row| (packing.unpack(row, &mut [0; _]).to_vec(), packing.value(row))).collect();
            assert_eq!(found, Vec::from_iter(expected), "seed {seed}");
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
