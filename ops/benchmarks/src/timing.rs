//! Taking times, and summing them up.

use std::time::Instant;

/// What `work` returns, and the nanoseconds that it took for each of `items`.
pub fn timed<T>(items: usize, work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    (result, start.elapsed().as_nanos() as f64 / items as f64)
}

/// The latency that `share` of the `sorted` ones do not exceed.
pub fn percentile(sorted: &[u64], share: f64) -> u64 {
    sorted[((sorted.len() - 1) as f64 * share) as usize]
}
