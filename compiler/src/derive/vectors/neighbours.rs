//! How often two stems stand near each other, and how much more often that is than by chance.

use gramstore_segments::plain::grams::Grams;
use gramstore_segments::scratch::Scratch;

use super::filled::FilledCounts;
use super::sparse::{Cell, Sparse};
use super::vocabulary::Vocabulary;
use crate::error::Result;
use crate::sort::{Combine, Packing, Sorted, Sorter};

/// Two words are near each other if they are the ends of an n-gram up to this order.
pub(super) const HIGHEST_ORDER: usize = 5;
/// Chance is judged by the counts to this power, which keeps rare words from seeming tied to whatever they meet.
const SMOOTHING: f64 = 0.75;
/// An association weighs by its count to this power, as one that was seen once is mostly chance.
const CONFIDENCE: f64 = 0.25;

const SATURATING_SUM: Combine =
    Combine { values: |a, b| Some(a.saturating_add(b)), conflict: &|_| unreachable!("the sum never fails") };

/// The counts of the rows that follow one row.
struct Tally {
    counts: Vec<u64>,
    /// The rows whose counts are not 0.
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

/// Rows of two stems and how often they are near each other, in either order. The result is symmetric.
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

/// The positive pointwise mutual information of each pair, weighed by its count. The matrix has only the rows that have
/// any, and those are returned with it.
pub(super) fn associations(scratch: &Scratch, together: Sorted, len: usize) -> Result<(Sparse, Vec<u32>)> {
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
    Sparse::without_empty_rows(scratch, len, together.len(), cells)
}
