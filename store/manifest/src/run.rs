//! The record of each build.

use std::path::Path;

use gramstore_schemas::paths::StorePaths;
use serde::{Deserialize, Serialize};

use crate::disk::RealDisk;
use crate::error::Result;
use crate::manifest::{Changes, Manifest};
use crate::writer::Writer;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Published(u64),
    /// This version was built from the same inputs and options.
    Unchanged(u64),
    /// A gate kept the result from being published.
    Rejected(String),
    Failed(String),
    /// It is running, or was killed.
    #[default]
    Unfinished,
}

/// One build, whether or not it published.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    pub started: String,
    /// The job file, if it had one.
    pub job: Option<String>,
    /// Each step with its seconds.
    pub steps: Vec<(String, f64)>,
    pub warnings: Vec<String>,
    pub rows: u64,
    pub bad_lines: u64,
    pub parsed_shards: u64,
    pub reused_shards: u64,
    pub reused_segments: u64,
    pub outcome: Outcome,
}

impl Writer {
    /// Records a run as it starts, so that it shows even if it is killed. Its end replaces the record.
    pub fn begin(&mut self, run: &Run) -> Result<()> {
        let manifest = Manifest::open(&self.paths)?;
        let number = *self.run.insert(manifest.next_run()?);
        manifest.write(&*self.disk, Changes::default().add_run(number, run), false)
    }

    pub(crate) fn run_number(&self, manifest: &Manifest) -> Result<usize> {
        self.run.map_or_else(|| manifest.next_run(), Ok)
    }

    /// Records the end of a run that published nothing, or what happened after it published.
    pub fn record(&self, run: &Run) -> Result<()> {
        let manifest = Manifest::open(&self.paths)?;
        manifest.commit(&*self.disk, Changes::default().add_run(self.run_number(&manifest)?, run))
    }

    /// Records a run that found the store held by another writer.
    pub fn record_turned_away(store: &Path, run: &Run) -> Result<()> {
        let paths = StorePaths::new(store);
        // Opening would leave an empty folder in the way of the manifest that the other writer is making.
        if !paths.manifest().exists() {
            return Ok(());
        }
        let manifest = Manifest::open(&paths)?;
        manifest.commit(&RealDisk, Changes::default().add_run(manifest.next_run()?, run))
    }
}
