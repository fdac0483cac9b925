//! The latency of queries in a reader that follows a store.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use gramstore_reader::{Event, Loading, Markers, Options};
use serde_json::{Value, json};

/// Score one sentence after another, each from a fresh snapshot
#[derive(Args)]
pub struct Swaps {
    store: PathBuf,
    text: PathBuf,
    seconds: f64,
}

impl Swaps {
    pub fn run(self) -> Result<Value> {
        let (store, text) =
            (Options::default().loading(Loading::Preload).open(&self.store)?, std::fs::read_to_string(&self.text)?);
        let swaps = Arc::new(AtomicU64::new(0));
        let counter = Arc::clone(&swaps);
        let _follower = store.follow(Duration::from_millis(10), move |event| {
            counter.fetch_add(matches!(event, Event::Swapped { .. }).into(), Ordering::Relaxed);
        });
        let (end, mut latencies) = (Instant::now() + Duration::from_secs_f64(self.seconds), Vec::new());
        for sentence in text.lines().cycle().take_while(|_| Instant::now() < end) {
            let start = Instant::now();
            {
                let snapshot = store.snapshot();
                let mut batch = snapshot.lm()?.batch(Markers::BOTH);
                batch.push(sentence);
                std::hint::black_box(batch.score().map(|sentence| sentence.logprob()).sum::<f64>());
            }
            latencies.push(start.elapsed().as_nanos() as u64);
        }
        latencies.sort_unstable();
        let percentile = |share: f64| latencies[((latencies.len() - 1) as f64 * share) as usize];
        Ok(
            json!({"p50": percentile(0.5), "p99": percentile(0.99), "p999": percentile(0.999), "swaps": swaps.load(Ordering::Relaxed)}),
        )
    }
}
