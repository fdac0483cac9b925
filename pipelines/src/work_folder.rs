//! A folder for the working files of a command that has no store to keep them in.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use gramstore_compiler::Resources;
use tempfile::TempDir;

use crate::memory;
use crate::progress::Reporter;
use crate::stopping::{self, OnStop};

/// Where such a command works, and in how much memory. `None` is the default.
#[derive(Default)]
pub(crate) struct Room {
    pub(crate) parent: Option<PathBuf>,
    pub(crate) memory: Option<usize>,
    pub(crate) shows_steps: bool,
}

/// The folder goes when it is dropped, and also when a signal ends the process.
fn folder_in(parent: &Path) -> Result<(TempDir, OnStop)> {
    let hold = stopping::hold();
    let folder = tempfile::Builder::new().prefix(".gramstore-work").tempdir_in(parent);
    let folder =
        folder.map_err(|error| anyhow!("cannot make working files in {}: {}", parent.display(), error.kind()))?;
    let unfinished = folder.path().to_owned();
    Ok((folder, hold.on_stop(move |_| gramstore_manifest::remove_while_in_use(&unfinished))))
}

impl Room {
    pub(crate) fn run<T>(&self, work: impl FnOnce(&Resources) -> Result<T, gramstore_compiler::Error>) -> Result<T> {
        let (folder, _on_stop) = folder_in(&self.parent.clone().unwrap_or_else(std::env::temp_dir))?;
        let reporter = Reporter::new(!self.shows_steps, None);
        let result =
            work(&Resources { folder: folder.path(), memory: memory::or_default(self.memory), progress: &reporter });
        drop(folder);
        Ok(result?)
    }
}
