//! Writes to a local folder that a store is pushed to. Each write is atomic, and durable once the call returns.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use crate::disk::{Disk, RealDisk, Step};
use crate::error::{At, Result};
use crate::lock::{Access, wait_for_lock};
use crate::opening::exists;

/// The name of the lock file in a push's destination folder. It is held from reading a file until replacing it, so that
/// only one of two concurrent pushes succeeds.
const LOCK: &str = "push.lock";

/// A folder on a file system that `gramstore push` copies a store to, with atomic and durable writes.
pub struct Folder {
    root: PathBuf,
    disk: Arc<dyn Disk>,
}

/// The result of a compare-and-swap on a file at a push's destination, which is written only if it has the expected
/// content.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Swapped {
    Written,
    /// The compare-and-swap found other content in the file than expected, and left it unchanged.
    Refused,
    /// The push's destination cannot compare and swap a file, for example for lack of locks, so nothing was written.
    Unsupported,
}

fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}

impl Folder {
    /// The name prefix of the temporary files that a push writes and then renames into place. A push that is killed
    /// leaves such a file behind.
    pub const DRAFT_PREFIX: &str = ".draft-";

    /// Returns a handle for pushing a store's files to the folder `root`, which must be absolute and need not exist.
    pub fn new(root: PathBuf) -> Self {
        Self::on(Arc::new(RealDisk), root)
    }

    pub(crate) fn on(disk: Arc<dyn Disk>, root: PathBuf) -> Self {
        Self { root, disk }
    }

    /// Copies a local file into the push's destination folder under a given name, atomically and durably.
    pub fn copy_in(&self, file: &Path, name: &str) -> Result<()> {
        self.put(name, |draft| self.disk.run(Step::Copy(file, draft)))
    }

    pub fn write(&self, name: &str, content: &[u8]) -> Result<()> {
        self.put(name, |draft| self.disk.run(Step::Write(draft, content)))
    }

    /// Writes the file `name` in the push's destination folder, but only if it now has the `expected` content. An
    /// `expected` of `None` requires that the file does not exist.
    pub fn swap(&self, name: &str, expected: Option<&[u8]>, content: &[u8]) -> Result<Swapped> {
        self.create(&self.root)?;
        let Some(_lock) = self.lock()? else { return Ok(Swapped::Unsupported) };
        let path = self.root.join(name);
        let found = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            found => Some(found.at(&path)?),
        };
        if found.as_deref() != expected {
            return Ok(Swapped::Refused);
        }
        self.write(name, content)?;
        Ok(Swapped::Written)
    }

    /// Makes a file that is already in the push's destination folder durable, by syncing it and its parent folders. A
    /// killed push may have left them unsynced.
    pub fn settle(&self, name: &str) -> Result<()> {
        let path = self.root.join(name);
        self.disk.run(Step::Sync(&path))?;
        for folder in folder_of(&path).ancestors().take_while(|folder| folder.starts_with(&self.root)) {
            self.disk.run(Step::Sync(folder))?;
        }
        self.disk.run(Step::SyncName(&self.root))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        let path = self.root.join(name);
        self.disk.run(Step::Remove(&path))?;
        self.disk.run(Step::Sync(folder_of(&path)))
    }

    /// Blocks until it has the lock file that keeps concurrent pushes to a folder from replacing a file at the same
    /// time. Returns `None` on a file system without locks.
    fn lock(&self) -> Result<Option<File>> {
        let path = self.root.join(LOCK);
        let no_locks = [rustix::io::Errno::NOLCK, rustix::io::Errno::OPNOTSUPP, rustix::io::Errno::NOSYS];
        match wait_for_lock(&path, Access::Write) {
            Err(error) if no_locks.iter().any(|code| error.raw_os_error() == Some(code.raw_os_error())) => Ok(None),
            lock => lock.map(Some).at(&path),
        }
    }

    fn create(&self, folder: &Path) -> Result<()> {
        if exists(folder)? {
            return Ok(());
        }
        self.create(folder_of(folder))?;
        self.disk.run(Step::CreateFolder(folder))?;
        self.disk.run(Step::SyncName(folder))
    }

    fn put(&self, name: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let path = self.root.join(name);
        let folder = folder_of(&path);
        self.create(folder)?;
        // Pushes on two hosts may have one process id.
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        let draft = folder.join(format!("{}{}-{now}", Self::DRAFT_PREFIX, std::process::id()));
        let installed = fill(&draft).and_then(|()| self.disk.install(&draft, &path));
        if installed.is_err() {
            let _ = self.disk.run(Step::Remove(&draft));
        }
        installed?;
        self.disk.run(Step::Sync(folder))
    }
}
