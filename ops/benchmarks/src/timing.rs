//! Timing and percentiles.

use std::time::Instant;

/// Runs `work`, and returns its result and the elapsed nanoseconds divided by `items`.
pub fn timed<T>(items: usize, work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    (result, start.elapsed().as_nanos() as f64 / items as f64)
}

/// Returns the value that a `fraction` (0 to 1) of the `sorted` values do not exceed.
pub fn percentile(sorted: &[u64], fraction: f64) -> u64 {
    sorted[((sorted.len() - 1) as f64 * fraction) as usize]
}
