//! Every change that a writer makes to a store, as a step that tests can fail or lose.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::error::{At, Result};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Step<'a> {
    CreateFolder(&'a Path),
    Write(&'a Path, &'a [u8]),
    /// A file's content, or the names in a folder.
    Sync(&'a Path),
    Rename(&'a Path, &'a Path),
    /// A file or a whole folder, which need not exist.
    Remove(&'a Path),
}

impl Step<'_> {
    pub(crate) fn path(&self) -> &Path {
        match self {
            Self::CreateFolder(path)
            | Self::Write(path, _)
            | Self::Sync(path)
            | Self::Rename(_, path)
            | Self::Remove(path) => path,
        }
    }
}

/// Whether a write to the manifest must survive a power cut.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Durability {
    Synced,
    Unsynced,
}

pub(crate) trait Disk: Send + Sync {
    fn apply(&self, step: Step) -> io::Result<()>;

    /// Runs a write to the manifest in `folder`, which RocksDB makes atomic.
    fn commit(&self, _folder: &Path, durability: Durability, write: &dyn Fn(Durability) -> Result<()>) -> Result<()> {
        write(durability)
    }
}

impl dyn Disk + '_ {
    pub(crate) fn run(&self, step: Step) -> Result<()> {
        self.apply(step).at(step.path())
    }

    /// Gives a finished file its place. Syncing it first keeps a power cut from leaving the name without the
    /// content. The name itself lasts once its folder is synced.
    pub(crate) fn install(&self, file: &Path, place: &Path) -> Result<()> {
        self.run(Step::Sync(file))?;
        self.run(Step::Rename(file, place))
    }
}

pub(crate) struct RealDisk;

impl Disk for RealDisk {
    fn apply(&self, step: Step) -> io::Result<()> {
        match step {
            Step::CreateFolder(path) => fs::create_dir_all(path),
            Step::Write(path, bytes) => fs::write(path, bytes),
            Step::Sync(path) => File::open(path)?.sync_all(),
            Step::Rename(from, to) => fs::rename(from, to),
            Step::Remove(path) => match path.symlink_metadata() {
                Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(path),
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
                _ => fs::remove_file(path),
            },
        }
    }
}

/// The paths in a folder, sorted; none if it does not exist.
pub(crate) fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.at(folder)?,
    };
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>().at(folder)?;
    paths.sort();
    Ok(paths)
}
