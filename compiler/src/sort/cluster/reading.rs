//! Reads sorted ranges, a row group in each task, and combines the rows that have the same ids.
//!
//! Such rows may lie in neighbouring groups. So a task keeps its first and last row apart, and those are joined afterwards.

use std::fs::File;
use std::path::Path;

use gramstore_segments::scratch::Scratch;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use rayon::prelude::*;

use super::tables::Derived;
use crate::error::Result;
use crate::sort::in_memory::{self, Combine};
use crate::sort::packing::Packing;
use crate::sort::run::{Run, RunWriter};
use crate::sort::sorted::{CHUNK_ROWS, Sorted};

/// The deduplicated rows of one Parquet row group of the cluster's sorted output. The first and last rows are kept
/// apart, since they may have duplicates in the neighbouring groups.
struct Piece {
    first: Vec<u64>,
    middle: Run,
    /// The last row of a sorted Parquet row group, or empty if the group has only one distinct row.
    last: Vec<u64>,
}

pub(super) struct Reader<'a> {
    pub(super) sorted: &'a Derived<'a>,
    pub(super) packing: Packing,
    pub(super) combine: Combine<'a>,
    pub(super) scratch: &'a Scratch,
}

impl Reader<'_> {
    pub(super) fn read(&self) -> Result<Sorted> {
        let ranges = (0..self.sorted.rows.len()).into_par_iter().with_max_len(1);
        let ranges: Vec<Result<_>> = ranges.map(|range| self.read_range(range)).collect();
        let mut runs = Vec::new();
        let mut seam = Vec::new();
        for Piece { first, middle, last } in ranges.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten() {
            seam.extend(first);
            if !last.is_empty() {
                runs.extend([self.run_of(seam)?, middle]);
                seam = last;
            }
        }
        runs.push(self.run_of(seam)?);
        Ok(Sorted::new(self.packing, runs))
    }

    fn read_range(&self, range: usize) -> Result<Vec<Piece>> {
        let Some(path) = self.sorted.fetch(range)? else { return Ok(Vec::new()) };
        let footer = ArrowReaderMetadata::load(&File::open(&path)?, Default::default())?;
        if footer.metadata().file_metadata().num_rows().cast_unsigned() != self.sorted.rows[range] {
            return Err(self.sorted.wrong("has changed"));
        }
        let groups = (0..footer.metadata().num_row_groups()).into_par_iter().with_max_len(1);
        let pieces: Vec<Result<_>> = groups.map(|group| self.read_group(&path, &footer, group)).collect();
        pieces.into_iter().collect()
    }

    fn read_group(&self, path: &Path, footer: &ArrowReaderMetadata, group: usize) -> Result<Piece> {
        let width = self.packing.width();
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(File::open(path)?, footer.clone());
        let mut middle = RunWriter::new(self.scratch, footer.metadata().row_group(group).num_rows() as usize, width)?;
        // Between batches, this has the first row and the last.
        let mut limbs = Vec::new();
        for batch in reader.with_row_groups(vec![group]).with_batch_size(CHUNK_ROWS).build()? {
            self.packing.append_batch(&batch?, &mut limbs);
            self.check_and_combine(&mut limbs)?;
            if limbs.len() > 2 * width {
                let between = width..limbs.len() - width;
                middle.push(&limbs[between.clone()])?;
                limbs.drain(between);
            }
        }
        let (first, last) = limbs.split_at(width.min(limbs.len()));
        Ok(Piece { first: first.to_vec(), middle: middle.finish()?, last: last.to_vec() })
    }

    fn check_and_combine(&self, limbs: &mut Vec<u64>) -> Result<()> {
        let width = self.packing.width();
        if !limbs.chunks_exact(width).is_sorted_by_key(|row| &row[..width - 1]) {
            return Err(self.sorted.wrong("is not in order"));
        }
        let len = in_memory::combine(limbs, self.packing, self.combine)?;
        limbs.truncate(len);
        Ok(())
    }

    fn run_of(&self, mut limbs: Vec<u64>) -> Result<Run> {
        self.check_and_combine(&mut limbs)?;
        Ok(Run::Plain(self.scratch.collect(limbs.len(), limbs)?))
    }
}
