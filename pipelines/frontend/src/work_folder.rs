//! A folder for the working files of a command that has no store to keep them in.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use gramstore_compiler::cleanup::Temporary;
use gramstore_compiler::{CancellationToken, Resources};
use tempfile::TempDir;

use crate::memory;
use crate::progress::Reporter;

/// A new hidden folder in `parent`, or else in the system's folder for temporary files.
pub fn hidden_folder(parent: Option<&Path>) -> Result<TempDir> {
    let parent = parent.map_or_else(std::env::temp_dir, Path::to_owned);
    let folder = tempfile::Builder::new().prefix(".gramstore-work").tempdir_in(&parent);
    let unnamed = |error: io::Error| io::Error::from(error.kind());
    folder
        .map_err(|error| anyhow!(unnamed(error)).context(format!("cannot make working files in {}", parent.display())))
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
        let folder = Temporary::new(|| hidden_folder(self.parent.as_deref()))?;
        let progress = &Reporter::new(!self.shows_steps);
        let memory = memory::or_default(self.memory);
        work(&Resources { folder: folder.path(), memory, progress, stop: CancellationToken::default() })
            .map_err(Into::into)
    }
}
