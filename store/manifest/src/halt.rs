//! Aborting a store's writer from another thread, in a process that is about to exit.

use std::fs::File;
use std::sync::Arc;

use gramstore_schemas::paths::StorePaths;

use crate::disk::{RealDisk, remove_while_in_use};
use crate::error::Result;
use crate::lock::{Access, lock_manifest};
use crate::manifest::{Changes, Manifest};
use crate::run::{Outcome, Run};
use crate::writer::Writer;

/// A handle that aborts a store's writer from another thread. It also holds the store's writer lock, so it can never
/// remove a later writer's files.
pub struct AbortHandle {
    paths: StorePaths,
    run: Option<usize>,
    _store: Arc<File>,
}

/// A guard that keeps the manifest locked after a store's writer is aborted; keep it until the process exits. The
/// writer's threads still run, but block on that lock and so publish nothing more.
#[must_use]
pub struct Halted {
    _manifest: File,
}

impl Writer {
    /// Returns a handle with which another thread can abort this store writer. The handle can record an interrupted
    /// build in the manifest only if that build began before this call.
    pub fn abort_handle(&self) -> AbortHandle {
        AbortHandle { paths: self.paths.clone(), run: self.run, _store: self.lock.clone() }
    }
}

impl AbortHandle {
    /// Aborts a store's writer: waits for any switch of the current version to finish, saves the given record of the
    /// build in the manifest unless the build has already ended, and removes the unfinished files.
    pub fn halt(&self, record: Option<&Run>) -> Result<Halted> {
        let lock = match self.run.zip(record).map(|(number, record)| self.record(number, record)) {
            Some(Ok(lock)) => lock,
            // On a full disk the record fails, and it matters all the more that the files go.
            _ => lock_manifest(&self.paths, Access::Write)?,
        };
        remove_while_in_use(&self.paths.unfinished());
        Ok(Halted { _manifest: lock })
    }

    fn record(&self, number: usize, record: &Run) -> Result<File> {
        let manifest = Manifest::open(&self.paths)?;
        if manifest.run(number)?.is_none_or(|run| run.outcome == Outcome::Unfinished) {
            manifest.commit(&RealDisk, Changes::default().add_run(number, record))?;
        }
        Ok(manifest.into_lock())
    }
}
