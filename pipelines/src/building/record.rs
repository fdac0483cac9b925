//! Collects a running build's statistics for its record in the store's manifest.

use std::ops::Deref;

use gramstore_frontend::progress::{Report, Reporter};
use gramstore_manifest::{Outcome, Run};

/// A build's progress reporter, which can also turn the statistics so far into a run record for the store's manifest.
pub(super) struct Recorder {
    reporter: Reporter,
    started: String,
    job: Option<String>,
}

impl Recorder {
    pub(super) fn new(quiet: bool, job: Option<String>) -> Self {
        Self { reporter: Reporter::new(quiet), started: gramstore_manifest::now(), job }
    }

    pub(super) fn run_so_far(&self, outcome: Outcome) -> Run {
        let Report { steps, warnings, rows, bad_lines, parsed_shards, reused_shards, reused_segments, mix } =
            self.report();
        Run {
            started: self.started.clone(),
            job: self.job.clone(),
            steps,
            warnings,
            rows,
            bad_lines,
            parsed_shards,
            reused_shards,
            reused_segments,
            mix,
            outcome,
            stopped_by: None,
        }
    }
}

impl Deref for Recorder {
    type Target = Reporter;

    fn deref(&self) -> &Reporter {
        &self.reporter
    }
}
