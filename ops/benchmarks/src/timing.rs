//! Timing and percentiles.

use std::time::Instant;

/// Runs the closure `work`, and returns its result and the elapsed nanoseconds divided by the number of items that it
/// processed.
pub fn timed<T>(items: usize, work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    (result, start.elapsed().as_nanos() as f64 / items as f64)
}

/// Returns the value that a given fraction (0 to 1) of the values in a sorted slice do not exceed.
pub fn percentile(sorted: &[u64], fraction: f64) -> u64 {
    sorted[((sorted.len() - 1) as f64 * fraction) as usize]
}
