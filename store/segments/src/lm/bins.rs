//! Chooses the few values that stand for all weights of one kind.

use std::collections::BinaryHeap;

/// Splitting gives a good start, so further rounds gain little.
const LLOYD_ROUNDS: usize = 4;

/// An integer that sorts as the float does.
#[inline(always)]
pub(super) fn ordered(value: f32) -> u32 {
    let ones_if_negative = (value.to_bits() as i32 >> 31) as u32;
    value.to_bits() ^ (ones_if_negative | 1 << 31)
}

/// The greatest value that belongs to `low` and not to `high`.
pub(super) fn midpoint(low: f32, high: f32) -> f32 {
    low.midpoint(high).min(high.next_down())
}

/// At most `count` increasing values that keep the squared error over `sample` small.
///
/// Bins of equal population waste their resolution where values crowd. So this splits the bin with
/// the largest error at its mean until there are enough, and then refines them by Lloyd's method.
pub(super) fn choose_bins(mut sample: Vec<f32>, count: usize) -> Vec<f32> {
    sample.sort_unstable_by_key(|&value| ordered(value));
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

/// A range of the sample. The one with the largest error is the greatest.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Part {
    /// The bits of the squared error, which sort as it does.
    error: u64,
    start: usize,
    end: usize,
}

impl Part {
    fn new(sample: &[f32], start: usize, end: usize) -> Self {
        let centre = mean(&sample[start..end]);
        let error: f64 = sample[start..end].iter().map(|&value| f64::from(value - centre).powi(2)).sum();
        Self { error: error.to_bits(), start, end }
    }
}

/// The means of `count` parts of a sorted sample, in order.
fn split(sample: &[f32], count: usize) -> Vec<f32> {
    let mut parts = BinaryHeap::from([Part::new(sample, 0, sample.len())]);
    while parts.len() < count {
        let Some(Part { start, end, .. }) = parts.pop() else { break };
        let values = &sample[start..end];
        // Rounding must not put the mean where one side would be empty.
        let below_last = values[values.len() - 1].next_down().max(values[0]);
        let centre = mean(values).clamp(values[0], below_last);
        let cut = start + values.partition_point(|&value| value <= centre).min(values.len() - 1);
        parts.extend([Part::new(sample, start, cut), Part::new(sample, cut, end)]);
    }
    let mut bins: Vec<f32> = parts.into_iter().map(|part| mean(&sample[part.start..part.end])).collect();
    bins.sort_unstable_by_key(|&bin| ordered(bin));
    bins
}

/// Moves each bin to the mean of the values of a sorted sample that are nearest to it.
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
