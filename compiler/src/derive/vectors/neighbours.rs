//! Counts the co-occurrences of stems, and turns them into weighted positive pointwise mutual information (PMI).

use gramstore_segments::plain::grams::Grams;
use gramstore_segments::scratch::Scratch;

use super::filled::FilledCounts;
use super::sparse::{Cell, SparseMatrix};
use super::vocabulary::Vocabulary;
use crate::error::Result;
use crate::sort::{Combine, Packing, Sorted, Sorter};

/// Two words co-occur if they are the ends of an n-gram of at most this order.
pub(super) const MAX_COOCCURRENCE_ORDER: usize = 5;
/// The exponent applied to word counts in PMI's expected frequency, which keeps rare words from getting inflated PMI.
const SMOOTHING: f64 = 0.75;
/// Each PMI value is weighted by its count to this power, since a pair seen once is mostly chance.
const CONFIDENCE: f64 = 0.25;

const SATURATING_SUM: Combine =
    Combine { values: |a, b| Some(a.saturating_add(b)), conflict: &|_| unreachable!("the sum never fails") };

/// A reusable accumulator of how often one word co-occurs with each stem, indexed by that stem's matrix row.
struct Tally {
    counts: Vec<u64>,
    /// The matrix rows of the stems that have co-occurred with the current word so far, so that only their counts need
    /// to be read and reset.
    met: Vec<u32>,
}

impl Tally {
    #[inline]
    fn add(&mut self, row: u32, count: u64) {
        let sum = &mut self.counts[row as usize];
        if *sum == 0 && count > 0 {
            self.met.push(row);
        }
        *sum = sum.saturating_add(count);
    }

    fn drain(&mut self) -> impl Iterator<Item = (u32, u64)> {
        self.met.drain(..).map(|row| (row, std::mem::take(&mut self.counts[row as usize])))
    }
}

/// Counts how often each two stems are the ends of an n-gram, in either order. Returns a sorted, symmetric table of
/// stem pairs and their counts.
pub(super) fn count(
    scratch: &Scratch,
    grams: &Grams<u64>,
    counts: &FilledCounts,
    vocabulary: &Vocabulary,
) -> Result<Sorted> {
    let packing = Packing::new(2, vocabulary.len() as u32);
    let max_rows = 2 * (1..counts.order()).map(|level| counts.level(level).len()).sum::<usize>();
    // The other half is for the stems and their rows.
    let memory = scratch.working_memory() / 2;
    let mut sorter = Sorter::new(scratch, packing, SATURATING_SUM, max_rows, memory)?;
    let mut tally = Tally { counts: vec![0; vocabulary.len()], met: Vec::new() };
    for (word, row) in vocabulary.words() {
        // The n-grams that start with a word are one range in each level.
        let mut range = word as usize..word as usize + 1;
        for level in 1..counts.order() {
            let children = &grams.levels[level - 1].children;
            range = children.get(range.start)..children.get(range.end);
            for (&last, &count) in
                grams.levels[level].words[range.clone()].iter().zip(&counts.level(level)[range.clone()])
            {
                if let Some(other) = vocabulary.row_of(last) {
                    tally.add(other, count);
                }
            }
        }
        for (other, count) in tally.drain() {
            sorter.push(&[row, other], count)?;
            sorter.push(&[other, row], count)?;
        }
    }
    sorter.finish()
}

/// Turns the co-occurrence counts of stems into a matrix of count-weighted positive PMI. Returns it without its empty
/// rows, and the original numbers of the remaining rows.
pub(super) fn associations(scratch: &Scratch, together: Sorted, len: usize) -> Result<(SparseMatrix, Vec<u32>)> {
    let packing = together.packing;
    let unpack = |pair: &[u64]| (packing.word(pair, 0), packing.word(pair, 1), packing.value(pair) as f64);
    let pairs = || together.map(0..together.len(), unpack);
    let mut sums = vec![0.0; len];
    for (row, _, count) in pairs() {
        sums[row as usize] += count;
    }
    let total: f64 = sums.iter().sum();
    let smoothed_total: f64 = sums.iter().map(|sum| sum.powf(SMOOTHING)).sum();
    let chances: Vec<f64> = sums.iter().map(|sum| sum.powf(SMOOTHING) / smoothed_total).collect();

    let cells = pairs().filter_map(|(row, column, count)| {
        let by_chance = total * (chances[row as usize] * chances[column as usize]);
        let value = || ((count / by_chance).ln() * count.powf(CONFIDENCE)) as f32;
        (count > by_chance).then(|| (row, Cell { column, value: value() }))
    });
    SparseMatrix::without_empty_rows(scratch, len, together.len(), cells)
}
