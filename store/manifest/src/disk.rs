//! The file operations of a writer, behind a trait so that tests can make each one fail or be lost in a crash.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::error::{At, Result};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Step<'a> {
    CreateFolder(&'a Path),
    Write(&'a Path, &'a [u8]),
    /// Flushes a file's content, or a folder's entries, to disk with fsync.
    Sync(&'a Path),
    /// Makes a folder's name durable by syncing its parent, or the whole file system if this process may not read the
    /// parent.
    SyncName(&'a Path),
    /// Copies the file at the first path to a new file at the second.
    Copy(&'a Path, &'a Path),
    Rename(&'a Path, &'a Path),
    /// Removes a file or a whole folder, which need not exist.
    Remove(&'a Path),
}

impl Step<'_> {
    pub(crate) fn path(&self) -> &Path {
        match self {
            Self::CreateFolder(path)
            | Self::Write(path, _)
            | Self::Sync(path)
            | Self::SyncName(path)
            | Self::Copy(_, path)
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

    /// Calls the closure `write`, which makes one atomic RocksDB write to the manifest in a given folder. Tests
    /// override this to inject faults.
    fn commit(&self, _folder: &Path, durability: Durability, write: &dyn Fn(Durability) -> Result<()>) -> Result<()> {
        write(durability)
    }
}

impl dyn Disk + '_ {
    pub(crate) fn run(&self, step: Step) -> Result<()> {
        self.apply(step).at(step.path())
    }

    /// Syncs a file and renames it to its final path. Syncing first keeps a power cut from leaving the name without the
    /// content. The name itself is durable once its folder is synced.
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
            Step::Sync(path) => sync(&File::open(path)?),
            Step::SyncName(folder) => match File::open(folder.join("..")) {
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => sync_file_system(folder),
                parent => sync(&parent?),
            },
            // Unlike `fs::copy`, this leaves the mode of the new file to the umask.
            Step::Copy(from, to) => io::copy(&mut File::open(from)?, &mut File::create(to)?).map(drop),
            Step::Rename(from, to) => fs::rename(from, to),
            Step::Remove(path) => match path.symlink_metadata() {
                Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(path),
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
                _ => fs::remove_file(path),
            },
        }
    }
}

/// Syncs a file or folder. Succeeds on file systems that cannot sync a folder, such as SMB shares.
fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        Err(error) if error.kind() == io::ErrorKind::InvalidInput && file.metadata()?.is_dir() => Ok(()),
        result => result,
    }
}

#[cfg(target_os = "linux")]
fn sync_file_system(folder: &Path) -> io::Result<()> {
    Ok(rustix::fs::syncfs(File::open(folder)?)?)
}

#[cfg(not(target_os = "linux"))]
fn sync_file_system(_: &Path) -> io::Result<()> {
    rustix::fs::sync();
    Ok(())
}

/// Removes a folder in which other threads may still be creating files. Gives up silently after a few attempts.
pub fn remove_while_in_use(folder: &Path) {
    const TRIES: usize = 10;
    for _ in 0..TRIES {
        let removed = RealDisk.apply(Step::Remove(folder));
        if removed.is_ok() {
            return;
        }
    }
}

/// Returns the sorted paths in a folder, or an empty list if it does not exist.
pub(crate) fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.at(folder)?,
    };
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>().at(folder)?;
    paths.sort();
    Ok(paths)
}
