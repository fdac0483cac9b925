//! A sparse symmetric matrix.

use bytemuck::{Pod, Zeroable};
use gramstore_segments::scratch::{Array, Scratch};

use crate::error::Result;

/// The number of dense columns (a *panel*) that the sparse matrix is multiplied by at a time. A panel's rows are read
/// at random, so it gets the cache to itself, and is all that must stay in memory.
pub(super) const PANEL: usize = 32;

pub(super) type PanelRow = [f32; PANEL];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Cell {
    pub(super) column: u32,
    pub(super) value: f32,
}

pub(super) struct SparseMatrix {
    /// The offset in the array of nonzero cells at which each row of the sparse matrix starts, followed by the end of
    /// the last row.
    starts: Vec<usize>,
    cells: Array<Cell>,
}

impl SparseMatrix {
    /// Builds a symmetric matrix of `len` rows from at most `max_cells` cells sorted by row, dropping empty rows. Also
    /// returns the original numbers of the remaining rows.
    pub(super) fn without_empty_rows(
        scratch: &Scratch,
        len: usize,
        max_cells: usize,
        sorted: impl Iterator<Item = (u32, Cell)>,
    ) -> Result<(Self, Vec<u32>)> {
        let mut cells = scratch.array::<Cell>(max_cells)?;
        let slots = &mut cells[..];
        let mut rows = Vec::new();
        let mut starts = Vec::new();
        let mut end = 0;
        for (row, cell) in sorted {
            if rows.last() != Some(&row) {
                rows.push(row);
                starts.push(end);
            }
            slots[end] = cell;
            end += 1;
        }
        starts.push(end);
        cells.truncate(end);

        let mut numbers = vec![0; len];
        for (&row, number) in rows.iter().zip(0..) {
            numbers[row as usize] = number;
        }
        for cell in cells.iter_mut() {
            cell.column = numbers[cell.column as usize];
        }
        Ok((Self { starts, cells }, rows))
    }

    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Returns one row of `(matrix + shift * I) * panel`: the shifted sparse matrix times a block of dense columns.
    #[inline]
    pub(super) fn times(&self, row: usize, shift: f32, panel: &[PanelRow]) -> PanelRow {
        let mut sums = panel[row].map(|own| shift * own);
        for cell in &self.cells[self.starts[row]..self.starts[row + 1]] {
            for (sum, value) in sums.iter_mut().zip(&panel[cell.column as usize]) {
                *sum += cell.value * value;
            }
        }
        sums
    }
}
