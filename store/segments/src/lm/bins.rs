//! Quantization: chooses a small set of values (bins) to represent a set of probabilities or backoffs.

use std::collections::BinaryHeap;

/// The number of iterations of Lloyd's algorithm (k-means) that refine the quantization bins. The initial bins are
/// already good, so more iterations gain little.
const LLOYD_ROUNDS: usize = 4;

/// Maps a float to an integer that has the same sort order.
#[inline(always)]
pub(super) fn sort_key(value: f32) -> u32 {
    let ones_if_negative = (value.to_bits() as i32 >> 31) as u32;
    value.to_bits() ^ (ones_if_negative | 1 << 31)
}

/// Returns the boundary between two adjacent quantization bins, `low` and `high`: the greatest value that is quantized
/// to the lower one.
pub(super) fn midpoint(low: f32, high: f32) -> f32 {
    low.midpoint(high).min(high.next_down())
}

/// Chooses at most `count` values (bins) to quantize weights to, in increasing order, that keep the squared error over
/// a sample of the weights small.
///
/// Bins of equal population waste their resolution where values crowd. So this splits the bin with
/// the largest error at its mean until there are enough, and then refines them by Lloyd's method.
pub(super) fn choose_bins(mut sample: Vec<f32>, count: usize) -> Vec<f32> {
    sample.sort_unstable_by_key(|&value| sort_key(value));
    if sample.chunk_by(|a, b| a == b).count() <= count {
        sample.dedup();
        return sample;
    }
    let mut bins = split(&sample, count);
    for _ in 0..LLOYD_ROUNDS {
        refine(&mut bins, &sample);
    }
    bins.dedup();
    bins
}

fn mean(values: &[f32]) -> f32 {
    (values.iter().map(|&value| f64::from(value)).sum::<f64>() / values.len() as f64) as f32
}

/// A range of a sorted sample of weights that becomes one quantization bin. Ranges compare by squared error, so a
/// max-heap pops the worst.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct BinRange {
    /// The sum of the squared distances of the bin's values from their mean, as `f64` bits, which sort in the same
    /// order as the sum.
    error: u64,
    start: usize,
    end: usize,
}

impl BinRange {
    fn new(sample: &[f32], start: usize, end: usize) -> Self {
        let centre = mean(&sample[start..end]);
        let error: f64 = sample[start..end].iter().map(|&value| f64::from(value - centre).powi(2)).sum();
        Self { error: error.to_bits(), start, end }
    }
}

/// Splits a sorted sample of weights into `count` ranges, and returns their means, in increasing order, as the initial
/// quantization bins.
fn split(sample: &[f32], count: usize) -> Vec<f32> {
    let mut parts = BinaryHeap::from([BinRange::new(sample, 0, sample.len())]);
    while parts.len() < count {
        let Some(BinRange { start, end, .. }) = parts.pop() else { break };
        let values = &sample[start..end];
        // Rounding must not put the mean where one side would be empty.
        let below_last = values[values.len() - 1].next_down().max(values[0]);
        let centre = mean(values).clamp(values[0], below_last);
        let cut = start + values.partition_point(|&value| value <= centre).min(values.len() - 1);
        parts.extend([BinRange::new(sample, start, cut), BinRange::new(sample, cut, end)]);
    }
    let mut bins: Vec<f32> = parts.into_iter().map(|part| mean(&sample[part.start..part.end])).collect();
    bins.sort_unstable_by_key(|&bin| sort_key(bin));
    bins
}

/// Runs one iteration of Lloyd's algorithm: moves each quantization bin to the mean of the sampled weights nearest to
/// it. The sample must be sorted.
fn refine(bins: &mut [f32], sample: &[f32]) {
    let mut rest = sample;
    for index in 0..bins.len() {
        let bound = bins.get(index + 1).map_or(f32::INFINITY, |&next| midpoint(bins[index], next));
        let (nearest, above) = rest.split_at(rest.partition_point(|&value| value <= bound));
        if !nearest.is_empty() {
            bins[index] = mean(nearest);
        }
        rest = above;
    }
}
