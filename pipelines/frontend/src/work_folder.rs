//! A folder for the working files of a command that has no store to keep them in.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use gramstore_compiler::cleanup::Temporary;
use gramstore_compiler::{CancellationToken, Resources};
use tempfile::TempDir;

use crate::memory;
use crate::progress::Reporter;

/// Creates a hidden temporary folder in the folder `parent`, or in the system's temporary folder if that is `None`.
pub fn hidden_folder(parent: Option<&Path>) -> Result<TempDir> {
    let parent = parent.map_or_else(std::env::temp_dir, Path::to_owned);
    let folder = tempfile::Builder::new().prefix(".gramstore-work").tempdir_in(&parent);
    let unnamed = |error: io::Error| io::Error::from(error.kind());
    folder
        .map_err(|error| anyhow!(unnamed(error)).context(format!("cannot make working files in {}", parent.display())))
}

/// The temporary folder, memory budget in bytes and progress display for work outside a store. `None` selects the
/// default.
#[derive(Default)]
pub struct WorkSettings {
    pub parent: Option<PathBuf>,
    pub memory: Option<usize>,
    pub shows_progress: bool,
}

impl WorkSettings {
    /// Runs the closure `work` with a memory budget, a progress reporter and a new temporary folder, which is removed
    /// afterwards.
    pub fn run<T, E: Into<anyhow::Error>>(&self, work: impl FnOnce(&Resources) -> Result<T, E>) -> Result<T> {
        let folder = Temporary::new(|| hidden_folder(self.parent.as_deref()))?;
        let progress = &Reporter::new(!self.shows_progress);
        let memory = memory::or_default(self.memory);
        work(&Resources { folder: folder.path(), memory, progress, stop: CancellationToken::default() })
            .map_err(Into::into)
    }
}
