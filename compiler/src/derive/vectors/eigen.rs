//! The leading eigenvectors of a sparse symmetric matrix, by subspace iteration from a fixed random start.
//!
//! The one large array is the *basis*, whose columns are the candidate eigenvectors. It is changed in place and read in
//! order, so it may lie on disk. Every sum is taken over the same blocks of rows and in the same order, whatever the
//! number of threads.

use gramstore_segments::scratch::{Array, Scratch};
use nalgebra::{DMatrix, DMatrixView, DMatrixViewMut};
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use super::sparse::{PANEL, PanelRow, SparseMatrix};
use crate::error::{Error, Result};

/// Subspace iteration tracks at least this many more vectors than the eigenvectors wanted, as the last converge slowly.
const SPARE_COLUMNS: usize = 32;
/// The number of initial subspace iterations, without a diagonal shift. They estimate the size of the smallest
/// eigenvalues tracked, which becomes the shift of the later iterations.
const PLAIN_ROUNDS: usize = 2;
/// The number of subspace iterations with an eigenvalue estimate added to the matrix's diagonal, so that positive
/// eigenvalues outgrow negative ones.
const SHIFTED_ROUNDS: usize = 4;
/// How many rows of the dense matrix of candidate eigenvectors a thread processes at a time.
const BLOCK: usize = 512;
/// An eigenvalue below this fraction of the largest is treated as rounding error.
const MIN_SHARE: f64 = 1e-5;

pub(super) struct Eigen {
    /// The eigenvalues, all positive, largest first.
    pub(super) values: Vec<f64>,
    /// The eigenvectors as the columns of a row-major array, which has one row for each row of the decomposed matrix.
    pub(super) vectors: Array<f32>,
}

impl Eigen {
    /// Multiplies each eigenvector by its own given factor, in place.
    pub(super) fn scale(&mut self, factors: &[f32]) {
        for row in self.vectors.chunks_exact_mut(factors.len()) {
            row.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
        }
    }
}

/// Returns up to `wanted` eigenvectors of a sparse symmetric matrix, those with the largest positive eigenvalues. The
/// matrix has positive cells, so at least one exists.
pub(super) fn leading(scratch: &Scratch, matrix: &SparseMatrix, wanted: usize) -> Result<Eigen> {
    let width = (wanted + SPARE_COLUMNS).next_multiple_of(PANEL);
    let basis = match matrix.len() <= width {
        true => Basis::whole(scratch, matrix.len())?,
        false => iterate(Basis::random(scratch, matrix.len(), width)?, matrix)?,
    };
    let small = basis.project(matrix)?.symmetric_eigen();
    let mut order: Vec<usize> = (0..basis.width).collect();
    order.sort_by(|&a, &b| small.eigenvalues[b].total_cmp(&small.eigenvalues[a]));
    let least = MIN_SHARE * small.eigenvalues[order[0]];
    order.retain(|&index| small.eigenvalues[index] > least);
    order.truncate(wanted);
    if order.is_empty() {
        return Err(Error::limit("the counts give no vectors"));
    }
    let values = order.iter().map(|&index| small.eigenvalues[index]).collect();
    Ok(Eigen { values, vectors: basis.into_combinations(&small.eigenvectors.select_columns(&order).transpose()) })
}

fn iterate<'a>(mut basis: Basis<'a>, matrix: &SparseMatrix) -> Result<Basis<'a>> {
    let mut growth = 0.0;
    for _ in 0..PLAIN_ROUNDS {
        basis.multiply(matrix, 0.0)?;
        growth = basis.orthonormalize()?;
    }
    for _ in 0..SHIFTED_ROUNDS {
        basis.multiply(matrix, growth)?;
        basis.orthonormalize()?;
    }
    Ok(basis)
}

struct Basis<'a> {
    scratch: &'a Scratch,
    /// The dense matrix whose columns are the candidate eigenvectors of subspace iteration, in row-major order.
    /// nalgebra is column-major, so it sees a block of rows as its transpose.
    values: Array<f32>,
    len: usize,
    /// The number of candidate eigenvectors (columns) in the subspace basis, a multiple of `PANEL`.
    width: usize,
}

fn transposed(block: &[f32], width: usize) -> DMatrixView<'_, f32> {
    DMatrixView::from_slice(block, width, block.len() / width)
}

impl<'a> Basis<'a> {
    fn zeros(scratch: &'a Scratch, len: usize, width: usize) -> Result<Self> {
        Ok(Self { scratch, values: scratch.array(len * width)?, len, width })
    }

    /// Returns the identity matrix as the subspace basis, for a matrix small enough to decompose exactly without
    /// iterating.
    fn whole(scratch: &'a Scratch, len: usize) -> Result<Self> {
        let mut basis = Self::zeros(scratch, len, len.next_multiple_of(PANEL))?;
        for (index, row) in basis.values.chunks_exact_mut(basis.width).enumerate() {
            row[index] = 1.0;
        }
        Ok(basis)
    }

    fn random(scratch: &'a Scratch, len: usize, width: usize) -> Result<Self> {
        let mut basis = Self::zeros(scratch, len, width)?;
        basis.values.par_chunks_exact_mut(PANEL).enumerate().for_each(|(index, values)| {
            let signs = xxh3_64(&index.to_le_bytes());
            for (bit, value) in values.iter_mut().enumerate() {
                *value = if signs >> bit & 1 == 1 { 1.0 } else { -1.0 };
            }
        });
        Ok(basis)
    }

    /// Copies `PANEL` columns of the subspace basis, starting at `first`, into a compact array for multiplication.
    fn panel(&self, first: usize) -> Result<Array<PanelRow>> {
        let mut panel = self.scratch.array::<PanelRow>(self.len)?;
        let rows = panel.par_iter_mut().zip(self.values.par_chunks_exact(self.width));
        rows.for_each(|(copy, row)| copy.copy_from_slice(&row[first..first + PANEL]));
        Ok(panel)
    }

    fn multiply(&mut self, matrix: &SparseMatrix, shift: f32) -> Result<()> {
        for first in (0..self.width).step_by(PANEL) {
            let panel = &self.panel(first)?[..];
            // The first rows have far more cells than the others.
            let rows = self.values.par_chunks_exact_mut(self.width).enumerate().with_max_len(BLOCK);
            rows.for_each(|(index, row)| row[first..first + PANEL].copy_from_slice(&matrix.times(index, shift, panel)));
        }
        Ok(())
    }

    /// Computes the matrix `of_block(first_row, values)` for each block of rows of the subspace basis in parallel, and
    /// sums the results in a fixed order, so that rounding does not depend on the threads.
    fn sum_over_blocks(&self, columns: usize, of_block: impl Fn(usize, &[f32]) -> DMatrix<f32> + Sync) -> DMatrix<f64> {
        /// The most blocks of rows per thread in one parallel round, after which the partial results are added up.
        const BLOCKS_PER_THREAD: usize = 4;
        let max_held = self.scratch.working_memory() / (size_of::<f32>() * self.width * (BLOCK + columns));
        let together = max_held.clamp(1, BLOCKS_PER_THREAD * rayon::current_num_threads());
        let blocks: Vec<_> = self.values.chunks(BLOCK * self.width).enumerate().collect();
        let mut sum = DMatrix::zeros(self.width, columns);
        for blocks in blocks.chunks(together) {
            let terms: Vec<_> = blocks.par_iter().map(|&(number, block)| of_block(number * BLOCK, block)).collect();
            for term in terms {
                sum.zip_apply(&term, |sum, term| *sum += f64::from(term));
            }
        }
        sum
    }

    /// Orthonormalizes the columns of the subspace basis, using the Cholesky factor of their Gram matrix. Returns the
    /// length of the last column's component orthogonal to the others.
    fn orthonormalize(&mut self) -> Result<f32> {
        /// Relative increases of the Gram matrix's diagonal, tried in turn until its Cholesky factorization succeeds.
        /// Linearly dependent columns have no Cholesky factor; with the increase they fade away.
        const SLACKS: [f64; 4] = [1e-5, 1e-4, 1e-2, 1.0];
        let width = self.width;
        let products = self.sum_over_blocks(width, |_, block| {
            let block = transposed(block, width);
            block * block.transpose()
        });
        let factor_with = |slack: f64| {
            let mut products = products.clone();
            products.set_diagonal(&products.diagonal().map(|square| square * (1.0 + slack) + f64::from(f32::EPSILON)));
            let factor = products.cholesky()?.unpack();
            Some((factor.solve_lower_triangular(&DMatrix::identity(width, width))?, factor[(width - 1, width - 1)]))
        };
        let factored = SLACKS.into_iter().find_map(factor_with);
        let (inverse, last_length) = factored.ok_or_else(|| Error::limit("the counts give no vectors"))?;
        self.combine(&inverse);
        Ok(last_length as f32)
    }

    /// Overwrites the first columns of the subspace basis with linear combinations of all its columns, one per row of
    /// the coefficient matrix `weights`.
    fn combine(&mut self, weights: &DMatrix<f64>) {
        let weights = weights.clone().cast::<f32>();
        let width = self.width;
        self.values.par_chunks_mut(BLOCK * width).for_each(|block| {
            let combined = &weights * transposed(block, width);
            let mut block = DMatrixViewMut::from_slice(block, width, combined.ncols());
            block.rows_mut(0, combined.nrows()).copy_from(&combined);
        });
    }

    fn into_combinations(mut self, weights: &DMatrix<f64>) -> Array<f32> {
        self.combine(weights);
        let kept = weights.nrows();
        for row in 0..self.len {
            self.values.copy_within(row * self.width..row * self.width + kept, row * kept);
        }
        self.values.truncate(self.len * kept);
        self.values
    }

    /// Projects the sparse `matrix` A onto the subspace basis B, and returns the small dense matrix BᵀAB.
    fn project(&self, matrix: &SparseMatrix) -> Result<DMatrix<f64>> {
        let mut small = DMatrix::zeros(self.width, self.width);
        for first in (0..self.width).step_by(PANEL) {
            let panel = &self.panel(first)?[..];
            let columns = self.sum_over_blocks(PANEL, |first_row, block| {
                let block = transposed(block, self.width);
                let rows = first_row..first_row + block.ncols();
                let product = rows.flat_map(|row| matrix.times(row, 0.0, panel));
                block * DMatrix::from_row_iterator(block.ncols(), PANEL, product)
            });
            small.columns_mut(first, PANEL).copy_from(&columns);
        }
        Ok(small.symmetric_part())
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::derive::vectors::sparse::Cell;

    /// Returns a random symmetric test matrix in which rows of the same group are linked far more often than others, as
    /// the words of one topic are.
    fn grouped_matrix(rng: &mut SmallRng, len: usize, groups: usize) -> DMatrix<f64> {
        let mut matrix = DMatrix::identity(len, len);
        for (row, column) in (0..len).flat_map(|row| (0..row).map(move |column| (row, column))) {
            if rng.random_bool(if row % groups == column % groups { 0.6 } else { 0.02 }) {
                matrix[(row, column)] = f64::from(rng.random_range(1..9));
            }
        }
        matrix.fill_upper_triangle_with_lower_triangle();
        matrix
    }

    fn sparse(scratch: &Scratch, dense: &DMatrix<f64>) -> SparseMatrix {
        let len = dense.nrows() as u32;
        let cell = |row: u32, column: u32| Cell { column, value: dense[(row as usize, column as usize)] as f32 };
        let cells = (0..len).flat_map(|row| (0..len).map(move |column| (row, cell(row, column))));
        let cells = cells.filter(|(_, cell)| cell.value != 0.0);
        SparseMatrix::without_empty_rows(scratch, dense.nrows(), dense.len(), cells).unwrap().0
    }

    #[test]
    fn the_leading_eigenvectors_are_those_of_a_full_decomposition() {
        const GROUPS: usize = 5;
        let scratch = Scratch::new(&std::env::temp_dir(), 1 << 18);
        // Below the width of the basis, just above it, and beyond one block.
        for len in [40, 70, BLOCK + 30] {
            let dense = grouped_matrix(&mut SmallRng::seed_from_u64(len as u64), len, GROUPS);
            let mut expected: Vec<f64> = dense.symmetric_eigenvalues().iter().copied().collect();
            expected.sort_by(|a, b| b.total_cmp(a));
            let found = leading(&scratch, &sparse(&scratch, &dense), GROUPS).unwrap();
            let vectors = DMatrix::from_row_slice(len, GROUPS, &found.vectors).cast::<f64>();
            for (index, vector) in vectors.column_iter().enumerate() {
                let value = found.values[index];
                assert!((value / expected[index] - 1.0).abs() < 1e-3, "{len}: {:?}", found.values);
                assert!((vector.norm() - 1.0).abs() < 1e-3, "{len}");
                assert!((&dense * vector - value * vector).norm() < 0.02 * value, "{len}");
            }
        }
    }

    #[test]
    fn a_matrix_of_low_rank_gives_only_the_eigenvectors_that_it_has() {
        let scratch = Scratch::new(&std::env::temp_dir(), 1 << 24);
        let dense = DMatrix::from_fn(300, 300, |row, column| f64::from(row % 3 == column % 3));
        let found = leading(&scratch, &sparse(&scratch, &dense), 20).unwrap();
        assert_eq!(found.values.len(), 3, "{:?}", found.values);
        assert!(found.values.iter().all(|value| (value - 100.0).abs() < 0.1), "{:?}", found.values);
    }
}
