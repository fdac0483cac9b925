//! The result of a sort. Any range of its rows can be read, so steps work on its parts side by side.

use std::ops::Range;

use super::packing::Packing;
use super::run::Run;
use crate::error::Result;

/// The number of sorted rows that are read at a time, chosen so that they stay in the CPU cache.
pub(crate) const CHUNK_ROWS: usize = 1 << 14;

/// Splits a range of rows into ranges of at most [`CHUNK_ROWS`].
pub(crate) fn chunks(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> + Clone {
    rows.clone().step_by(CHUNK_ROWS).map(move |first| first..rows.end.min(first + CHUNK_ROWS))
}

/// The result of a sort: n-gram rows ordered by their word ids, without duplicates, in memory or on disk.
pub(crate) struct Sorted {
    pub(crate) packing: Packing,
    /// The sorted rows, as consecutive non-empty runs. All keys of a run are greater than those of the run before.
    runs: Vec<Run>,
    /// The row number at which each sorted run starts, followed by the total number of rows.
    starts: Vec<usize>,
}

impl Sorted {
    pub(super) fn new(packing: Packing, mut runs: Vec<Run>) -> Self {
        runs.retain(|run| run.len(packing.width()) > 0);
        let mut starts = vec![0];
        for run in &runs {
            starts.push(starts[starts.len() - 1] + run.len(packing.width()));
        }
        Self { packing, runs, starts }
    }

    pub(crate) fn len(&self) -> usize {
        self.starts[self.runs.len()]
    }

    /// Returns the sorted rows in the range `rows` as a flat slice: borrowed if they are contiguous in memory, and
    /// otherwise copied into the caller's buffer.
    pub(crate) fn read<'a>(&'a self, rows: Range<usize>, buffer: &'a mut Vec<u64>) -> &'a [u64] {
        let width = self.packing.width();
        buffer.clear();
        let first = self.starts.partition_point(|&start| start <= rows.start) - 1;
        for (run, bounds) in self.runs[first..].iter().zip(self.starts[first..].windows(2)) {
            if bounds[0] >= rows.end || rows.is_empty() {
                break;
            }
            let own = rows.start.max(bounds[0]) - bounds[0]..rows.end.min(bounds[1]) - bounds[0];
            match run {
                Run::Plain(limbs) if own.len() == rows.len() => return &limbs[own.start * width..own.end * width],
                _ => run.append_rows(own, width, buffer),
            }
        }
        buffer
    }

    pub(crate) fn row(&self, row: usize) -> Vec<u64> {
        self.read(row..row + 1, &mut Vec::new()).to_vec()
    }

    /// Returns the number of leading sorted rows for which the given predicate is true, by binary search.
    pub(crate) fn partition_point(&self, is_before: impl Fn(&[u64]) -> bool) -> usize {
        let width = self.packing.width();
        let last = self.runs.partition_point(|run| is_before(run.head(width))).checked_sub(1);
        last.map_or(0, |run| self.starts[run] + self.runs[run].partition_point(width, is_before))
    }

    #[inline]
    pub(crate) fn try_for_each(&self, rows: Range<usize>, mut visit: impl FnMut(&[u64]) -> Result<()>) -> Result<()> {
        let mut buffer = Vec::new();
        chunks(rows).try_for_each(|rows| {
            self.read(rows, &mut buffer).chunks_exact(self.packing.width()).try_for_each(&mut visit)
        })
    }

    /// Iterates over the sorted n-gram rows in the range `rows`, applying a conversion function to each.
    pub(crate) fn map<T>(&self, rows: Range<usize>, convert: impl Fn(&[u64]) -> T) -> impl Iterator<Item = T> {
        let mut buffer = Vec::new();
        chunks(rows).flat_map(move |rows| {
            Vec::from_iter(self.read(rows, &mut buffer).chunks_exact(self.packing.width()).map(&convert))
        })
    }

    /// Returns the number of the first row, from the given one on, that starts a group of n-grams that share a prefix
    /// of the given length.
    fn group_from(&self, row: usize, len: usize) -> usize {
        if row == 0 || row >= self.len() {
            return row.min(self.len());
        }
        let before = self.row(row - 1);
        let key = ..self.packing.width() - 1;
        self.partition_point(|other| other[key] <= before[key] || self.packing.have_same_prefix(other, &before, len))
    }

    /// Splits the sorted n-gram rows into at most the given number of ranges, of similar size. Rows that share a prefix
    /// of the given length stay together.
    pub(crate) fn split(&self, parts: usize, len: usize) -> Vec<Range<usize>> {
        let step = self.len().div_ceil(parts).max(1);
        let mut bounds: Vec<usize> = (0..=parts).map(|part| self.group_from(part * step, len)).collect();
        bounds.dedup();
        bounds.windows(2).map(|pair| pair[0]..pair[1]).collect()
    }

    /// Calls `visit` with each group of sorted n-grams that share a prefix of the given length. The range `rows` must
    /// not cut a group, so take it from [`Self::split`].
    #[inline]
    pub(crate) fn try_for_each_group(
        &self,
        mut rows: Range<usize>,
        len: usize,
        mut visit: impl FnMut(std::slice::ChunksExact<u64>) -> Result<()>,
    ) -> Result<()> {
        let width = self.packing.width();
        let mut buffer = Vec::new();
        while !rows.is_empty() {
            let end = self.group_from(rows.start + CHUNK_ROWS, len).min(rows.end);
            let mut rest = self.read(rows.start..end, &mut buffer);
            while let Some(first) = rest.get(..width) {
                let same = rest.chunks_exact(width).take_while(|row| self.packing.have_same_prefix(row, first, len));
                let group;
                (group, rest) = rest.split_at(same.count() * width);
                visit(group.chunks_exact(width))?;
            }
            rows.start = end;
        }
        Ok(())
    }
}
