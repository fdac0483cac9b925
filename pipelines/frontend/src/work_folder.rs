//! A folder for the working files of a command that has no store to keep them in.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use gramstore_compiler::{Resources, Stop};
use tempfile::TempDir;

use crate::memory;
use crate::progress::Reporter;
use crate::stopping::{self, OnStop};

/// Removes a folder that other threads may still be making files in. What cannot be removed stays.
pub fn remove_while_in_use(folder: &Path) {
    const TRIES: usize = 10;
    for _ in 0..TRIES {
        let removed = std::fs::remove_dir_all(folder);
        if removed.is_ok() {
            return;
        }
    }
}

/// A new hidden folder in `parent`, or else in the system's folder for temporary files.
pub fn hidden_folder(parent: Option<&Path>) -> Result<TempDir> {
    let parent = parent.map_or_else(std::env::temp_dir, Path::to_owned);
    let folder = tempfile::Builder::new().prefix(".gramstore-work").tempdir_in(&parent);
    let unnamed = |error: io::Error| io::Error::from(error.kind());
    folder
        .map_err(|error| anyhow!(unnamed(error)).context(format!("cannot make working files in {}", parent.display())))
}

/// A folder that goes when it is dropped, and also when a signal ends the process.
pub struct WorkFolder {
    folder: TempDir,
    _on_stop: OnStop,
}

impl WorkFolder {
    pub fn new(make: impl FnOnce() -> Result<TempDir>) -> Result<Self> {
        let hold = stopping::hold();
        let folder = make()?;
        let unfinished = folder.path().to_owned();
        Ok(Self { folder, _on_stop: hold.on_stop(move |_| remove_while_in_use(&unfinished)) })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

/// Where such a command works, and in how much memory. `None` is the default.
#[derive(Default)]
pub struct Room {
    pub parent: Option<PathBuf>,
    pub memory: Option<usize>,
    pub shows_steps: bool,
}

impl Room {
    pub fn run<T, E: Into<anyhow::Error>>(&self, work: impl FnOnce(&Resources) -> Result<T, E>) -> Result<T> {
        let folder = WorkFolder::new(|| hidden_folder(self.parent.as_deref()))?;
        let progress = &Reporter::new(!self.shows_steps);
        let memory = memory::or_default(self.memory);
        work(&Resources { folder: folder.path(), memory, progress, stop: Stop::default() }).map_err(Into::into)
    }
}
