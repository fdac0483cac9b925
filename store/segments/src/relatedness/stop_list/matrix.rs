//! Compresses a sparse 0/1 matrix into one array, in the three steps of Chang and Wu: merging, splitting and
//! displacement.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

pub(super) struct Compressed {
    /// For each row of the stop list's sparse matrix of letter pairs, the row that compression merged it into.
    pub(super) rows: Vec<u64>,
    /// For each column of the stop list's sparse matrix of letter pairs, the column that compression merged it into.
    pub(super) columns: Vec<u64>,
    pub(super) height: u64,
    pub(super) width: u64,
}

/// Shrinks a sparse 0/1 matrix by merging each line (a row or a column) into the first merged line with which it has no
/// 1 in common. The iterator `ones` yields the `(line, position)` of each 1. Returns the merged index of each line, and
/// the number of merged lines.
fn merge(ones: impl Iterator<Item = (u64, u64)>, lines: u64) -> (Vec<u64>, u64) {
    let mut by_line: BTreeMap<u64, BTreeSet<u64>> = BTreeMap::new();
    for (line, place) in ones {
        by_line.entry(line).or_default().insert(place);
    }
    let mut merged: Vec<BTreeSet<u64>> = Vec::new();
    let mut merged_of = vec![0; lines as usize];
    for (line, places) in by_line {
        let target = merged.iter().position(|taken| taken.is_disjoint(&places)).unwrap_or(merged.len());
        merged.resize_with(merged.len().max(target + 1), BTreeSet::new);
        merged[target].extend(places);
        merged_of[line as usize] = target as u64;
    }
    (merged_of, merged.len() as u64)
}

/// Locates a cell of the stop list's compressed matrix, whose rows are each split in two at the diagonal: returns the
/// index of the half row that contains the cell, and the cell's offset in it.
#[inline]
pub(super) fn half_and_offset(row: u64, column: u64, height: u64, width: u64) -> (u64, u64) {
    let diagonal = (width.wrapping_mul(row.wrapping_add(1)) / height).saturating_sub(1);
    match column.checked_sub(diagonal) {
        Some(offset) => (row.wrapping_mul(2), offset),
        None => (row.wrapping_mul(2) | 1, column),
    }
}

impl Compressed {
    /// Compresses a sparse 0/1 matrix by merging rows that have no 1 in common, and then columns. `cells` are the
    /// distinct positions of its ones, and `shape` is `[rows, columns]`.
    pub(super) fn new(cells: &[(u64, u64)], shape: [u64; 2]) -> Self {
        let (rows, height) = merge(cells.iter().copied(), shape[0]);
        let (columns, width) = merge(cells.iter().map(|&(row, column)| (column, rows[row as usize])), shape[1]);
        Self { rows, columns, height, width }
    }

    /// Locates a cell of the stop list's sparse matrix of letter pairs after compression, which splits each row at the
    /// diagonal: returns its half row and its offset in that half. See [`half_and_offset`].
    fn half_and_offset(&self, row: u64, column: u64) -> (u64, u64) {
        half_and_offset(self.rows[row as usize], self.columns[column as usize], self.height, self.width)
    }

    /// Builds the stop list's perfect hash from a sparse matrix that has a 1 for each stop word, at a pair of its
    /// letters. Each row is split at the diagonal so that it packs more tightly, and the halves are overlaid in one
    /// array by Ziegler's first-fit decreasing row displacement. Returns the start of each half row, and for each slot
    /// the index of its word's position in `cells`.
    pub(super) fn displace(&self, cells: &[(u64, u64)]) -> (Vec<u64>, Vec<u64>) {
        let mut halves = vec![Vec::new(); 2 * self.height as usize];
        for (&(row, column), index) in cells.iter().zip(0..) {
            let (half, offset) = self.half_and_offset(row, column);
            halves[half as usize].push((offset as usize, index));
        }
        let mut fullest_first: Vec<usize> = (0..halves.len()).collect();
        fullest_first.sort_by_key(|&half| Reverse(halves[half].len()));

        let mut bases = vec![0; halves.len()];
        let mut slots: Vec<Option<u64>> = Vec::new();
        for half in fullest_first {
            let is_free = |slot: usize| slots.get(slot).is_none_or(Option::is_none);
            let base = (0..slots.len())
                .find(|base| halves[half].iter().all(|(offset, _)| is_free(base + offset)))
                .unwrap_or(slots.len());
            for &(offset, index) in &halves[half] {
                slots.resize(slots.len().max(base + offset + 1), None);
                slots[base + offset] = Some(index);
            }
            bases[half] = base as u64;
        }
        (bases, slots.into_iter().map(Option::unwrap_or_default).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Compresses the matrix in which each word is a 1 at a pair of its letters, asserts that every word gets its own
    /// slot, and returns the height and width after merging.
    fn shape(words: &str, pair: impl Fn(&[u8]) -> (u8, u8)) -> (u64, u64) {
        let cell = |word: &str| pair(word.as_bytes());
        let cells: Vec<_> =
            words.split_whitespace().map(cell).map(|(a, b)| (u64::from(a - b'A'), u64::from(b - b'A'))).collect();
        let matrix = Compressed::new(&cells, [26, 26]);
        let (bases, slots) = matrix.displace(&cells);
        for (&(row, column), index) in cells.iter().zip(0..) {
            let (half, offset) = matrix.half_and_offset(row, column);
            assert_eq!(slots[(bases[half as usize] + offset) as usize], index);
        }
        assert!(slots.len() < 2 * cells.len());
        (matrix.height, matrix.width)
    }

    #[test]
    fn the_months_merge_as_in_the_paper() {
        let months = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER";
        assert_eq!(shape(months, |word| (word[1], word[2])), (2, 8));
    }

    #[test]
    fn the_pascal_words_merge_as_in_the_paper() {
        let reserved =
            "AND ARRAY BEGIN CASE CONST DIV DO DOWNTO ELSE END FILE FOR FUNCTION GOTO IF IN LABEL MOD NIL NOT OF OR
            OTHERWISE PACKED PROCEDURE PROGRAM RECORD REPEAT SEGMENT SET THEN TO TYPE UNTIL VALUE VAR WHILE WITH";
        assert_eq!(shape(reserved, |word| (word[0], word[word.len().min(4) - 1])), (7, 15));
    }
}
