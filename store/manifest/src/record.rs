//! Writing the record of a build into the manifest.

use std::path::Path;

use gramstore_schemas::paths::StorePaths;

use crate::disk::{Durability, RealDisk};
use crate::error::Result;
use crate::manifest::{Changes, Manifest};
use crate::opening::exists;
use crate::run::Run;
use crate::writer::Writer;

impl Writer {
    /// Records a build in the manifest as it starts, so that it is listed even if the process is killed. The build's
    /// final record replaces this one.
    pub fn begin(&mut self, run: &Run) -> Result<()> {
        let manifest = Manifest::open(&self.paths)?;
        let number = manifest.next_run()?;
        self.run = Some(number);
        manifest.write(&*self.disk, Changes::default().add_run(number, run), Durability::Unsynced)
    }

    pub(crate) fn run_number(&self, manifest: &Manifest) -> Result<usize> {
        self.run.map_or_else(|| manifest.next_run(), Ok)
    }

    /// Updates the manifest's record of this writer's build: with its end if it published nothing, or with what
    /// happened after it published.
    pub fn record(&self, run: &Run) -> Result<()> {
        let manifest = Manifest::open(&self.paths)?;
        manifest.commit(&*self.disk, Changes::default().add_run(self.run_number(&manifest)?, run))
    }

    /// Records in the manifest a build that failed because another writer had the store locked. Does nothing if there
    /// is no manifest yet.
    pub fn record_store_busy(store: &Path, run: &Run) -> Result<()> {
        let paths = StorePaths::new(store);
        // Opening would leave an empty folder in the way of the manifest that the other writer is making.
        if !exists(&paths.manifest())? {
            return Ok(());
        }
        let manifest = Manifest::open(&paths)?;
        manifest.commit(&RealDisk, Changes::default().add_run(manifest.next_run()?, run))
    }
}
