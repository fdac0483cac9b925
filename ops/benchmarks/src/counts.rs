//! Times queries to the counts. Lookups match tongrams' `lookup_perf_test`: one pass over n-gram strings, on one
//! thread.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};

use crate::source::Source;
use crate::timing::timed;

const BATCH_GRAMS: usize = 4096;

/// Time count lookups
#[derive(Args)]
pub struct Counts {
    #[command(flatten)]
    source: Source,
    queries: PathBuf,
    #[arg(long)]
    batch: bool,
}

impl Counts {
    pub fn run(self) -> Result<Value> {
        let snapshot = self.source.open()?;
        let text = std::fs::read_to_string(&self.queries)?;
        let counts = snapshot.counts()?;
        let grams: Vec<_> = text.lines().collect();
        let (total, nanoseconds): (u64, _) = timed(grams.len(), || match self.batch {
            true => grams.chunks(BATCH_GRAMS).flat_map(|grams| counts.count_batch(grams)).sum(),
            false => grams.iter().map(|gram| counts.count(gram)).sum(),
        });
        Ok(json!({"ns": nanoseconds, "checksum": total}))
    }
}

/// Time finding the ten most frequent words after a context
#[derive(Args)]
pub struct Next {
    #[command(flatten)]
    source: Source,
    context: String,
}

impl Next {
    pub fn run(self) -> Result<Value> {
        const REPEATS: usize = 20;
        let snapshot = self.source.open()?;
        let counts = snapshot.counts()?;
        let (found, nanoseconds) = timed(REPEATS, || {
            (0..REPEATS).map(|_| counts.next_words(&self.context, 10)).collect::<Result<Vec<_>, _>>()
        });
        found?;
        Ok(json!({"ns": nanoseconds, "successors": counts.next_words(&self.context, usize::MAX)?.len()}))
    }
}
