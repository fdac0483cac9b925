//! An external sort of rows of word ids, each with a 64-bit value.
//!
//! A row is a few `u64`: the ids packed from the top bit down, so that comparing the integers compares
//! the n-grams, and then the value. Rows with equal ids are combined.

mod columns;
mod merge;
mod packing;
mod runs;

use gramstore_segments::scratch::{Array, Scratch};
pub(crate) use packing::Packing;
use rayon::prelude::*;
use runs::Strategy;

use crate::cluster::Offload;
use crate::error::{Error, Result};

/// More runs would make the merge seek more.
const MOST_RUNS_PER_SPILL: usize = 4;

/// What to do with two rows of the same ids.
#[derive(Clone, Copy)]
pub(crate) struct Combine<'a> {
    /// `None` if the values cannot be joined.
    pub(crate) values: fn(u64, u64) -> Option<u64>,
    /// The error for the ids of such rows.
    pub(crate) conflict: &'a (dyn Fn(&[u32]) -> Error + Sync),
}

/// Rows in order, no two with the same ids.
pub(crate) struct Sorted {
    pub(crate) packing: Packing,
    limbs: Array<u64>,
}

impl Sorted {
    pub(crate) fn empty(scratch: &Scratch, packing: Packing) -> Result<Self> {
        Ok(Self { packing, limbs: scratch.array(0)? })
    }

    /// Rows that were sorted elsewhere and may repeat. `None` if they are not in order.
    pub(crate) fn checked(mut limbs: Array<u64>, packing: Packing, combine: Combine) -> Result<Option<Self>> {
        if !limbs.chunks_exact(packing.width()).is_sorted_by_key(|row| &row[..packing.width() - 1]) {
            return Ok(None);
        }
        let len = runs::combine(&mut limbs, packing, combine)?;
        limbs.truncate(len);
        Ok(Some(Self { packing, limbs }))
    }
    pub(crate) fn len(&self) -> usize {
        self.limbs.len() / self.packing.width()
    }

    #[inline]
    pub(crate) fn rows(&self) -> std::slice::ChunksExact<'_, u64> {
        self.limbs.chunks_exact(self.packing.width())
    }

    /// The rows in groups that start with the same `len` ids.
    pub(crate) fn groups(&self, len: usize) -> impl Iterator<Item = std::slice::ChunksExact<'_, u64>> {
        let (mut rest, width) = (&self.limbs[..], self.packing.width());
        std::iter::from_fn(move || {
            let first = rest.get(..width)?;
            let rows =
                rest.chunks_exact(width).take_while(|row| self.packing.have_same_prefix(row, first, len)).count();
            Some(rest.split_off(..rows * width)?.chunks_exact(width))
        })
    }
}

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
        let rows = most_rows.min(memory / (8 * packing.width())).max(1 << 8);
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
        Ok(Self { offload: Some(offload), ..Self::new(scratch, packing, combine, usize::MAX, 1 << 20)? })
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
        let end = self.buffer.len().min(self.filled + wanted * self.packing.width());
        Ok(std::mem::replace(&mut self.filled, end)..end)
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
        if let Some(offload) = &mut self.offload {
            return offload.push(&self.buffer[..std::mem::take(&mut self.filled)]);
        }
        let (scratch, packing, combine, width) = (self.scratch, self.packing, self.combine, self.packing.width());
        let rows = (self.filled / width).div_ceil(rayon::current_num_threads().min(MOST_RUNS_PER_SPILL)).max(1);
        let run = |limbs: &mut [u64]| {
            runs::sort(limbs, width, Strategy::Quick(rayon::current_num_threads().div_ceil(MOST_RUNS_PER_SPILL)));
            let len = runs::combine(limbs, packing, combine)?;
            Ok(scratch.spill(&limbs[..len])?)
        };
        let spilled: Vec<Result<_>> = self.buffer[..self.filled].par_chunks_mut(rows * width).map(run).collect();
        self.filled = 0;
        spilled.into_iter().try_for_each(|run| run.map(|run| self.runs.push(run)))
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

    const SUM: Combine = Combine { values: u64::checked_add, conflict: &|words| Error::new(format!("{words:?}")) };

    #[test]
    fn any_width_and_memory_give_what_a_map_gives() {
        for seed in 0..60 {
            let mut rng = SmallRng::seed_from_u64(seed);
            let (order, largest) = (rng.random_range(1..=32), u32::MAX >> rng.random_range(0..32));
            let (scratch, packing) = (Scratch::new(&std::env::temp_dir(), 1 << 16), Packing::new(order, largest));
            let (rows, memory) =
                (if seed < 3 { 70_000 } else { rng.random_range(0..3000) }, 1 << rng.random_range(12..24));
            let (mut sorter, mut expected) =
                (Sorter::new(&scratch, packing, SUM, rows, memory).unwrap(), BTreeMap::new());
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
