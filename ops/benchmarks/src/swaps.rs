//! Measures query latency in a reader that follows a store while new versions are published.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use gramstore_reader::{Event, Loading, Markers, Options, Store};
use serde_json::{Value, json};

use crate::timing::percentile;

/// How often the benchmark's reader checks the store for a newly published version.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Score one sentence after another, each from a fresh snapshot
#[derive(Args)]
pub struct Swaps {
    store: PathBuf,
    text: PathBuf,
    seconds: f64,
}

/// Scores a sentence on a fresh snapshot of the store. Dropping the snapshot is part of the timed work, as it may unmap
/// an old version.
fn score(store: &Store, sentence: &str) -> Result<f64> {
    let snapshot = store.snapshot();
    let mut batch = snapshot.lm()?.batch(Markers::BOTH);
    batch.push(sentence);
    Ok(batch.score().map(|sentence| sentence.logprob()).sum())
}

impl Swaps {
    pub fn run(self) -> Result<Value> {
        let store = Options::default().loading(Loading::Preload).open(&self.store)?;
        let text = std::fs::read_to_string(&self.text)?;
        let swaps = Arc::new(AtomicU64::new(0));
        let counter = Arc::clone(&swaps);
        let _follower = store.follow(POLL_INTERVAL, move |event| {
            if matches!(event, Event::Swapped { .. }) {
                counter.fetch_add(1, Ordering::Relaxed);
            }
        });
        let end = Instant::now() + Duration::from_secs_f64(self.seconds);
        let mut latencies = Vec::new();
        for sentence in text.lines().cycle().take_while(|_| Instant::now() < end) {
            let start = Instant::now();
            std::hint::black_box(score(&store, sentence)?);
            latencies.push(start.elapsed().as_nanos() as u64);
        }
        latencies.sort_unstable();
        Ok(json!({
            "p50": percentile(&latencies, 0.5),
            "p99": percentile(&latencies, 0.99),
            "p999": percentile(&latencies, 0.999),
            "swaps": swaps.load(Ordering::Relaxed),
        }))
    }
}
