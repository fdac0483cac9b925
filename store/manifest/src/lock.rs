//! The file locks of a store. The system releases them when their process ends, however it ends.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use gramstore_schemas::paths::StorePaths;

use crate::clock::now;
use crate::error::{At, Error, Result};

/// Takes the store's writer lock, or fails with `Error::Busy`. The lock keeps two writers from taking the same version
/// number, and `gc` from removing the files of a build.
pub(crate) fn lock_for_writing(paths: &StorePaths, purpose: &str) -> Result<File> {
    let path = paths.writer_lock();
    let mut file = OpenOptions::new().create(true).truncate(false).write(true).open(&path).at(&path)?;
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::Error(error)) => return Err(error).at(&path),
        Err(TryLockError::WouldBlock) => {
            let holder = std::fs::read_to_string(&path).ok().filter(|holder| !holder.is_empty());
            return Err(Error::Busy {
                store: paths.root().to_owned(),
                holder: holder.unwrap_or_else(|| "another writer".to_owned()),
            });
        }
    }
    // The note is a courtesy. On a full disk `gc` must still get the lock.
    let _ = note_holder(&mut file, purpose);
    Ok(file)
}

fn note_holder(lock: &mut File, purpose: &str) -> io::Result<()> {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname");
    let on_host = host.map_or(String::new(), |host| format!(" on {}", host.trim()));
    lock.set_len(0)?;
    write!(lock, "{purpose}, process {}{on_host}, since {}", std::process::id(), now())
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Read,
    Write,
}

/// Blocks until it has the lock file of the store's manifest. The lock keeps a reader from opening RocksDB while a
/// writer has it open, which RocksDB leaves undefined.
pub(crate) fn lock_manifest(paths: &StorePaths, access: Access) -> Result<File> {
    let path = paths.manifest_lock();
    wait_for_lock(&path, access).at(&path)
}

/// Blocks until a lock file is locked, creating it if needed. Readers take a shared lock only if they cannot write to
/// the file, so that a stream of readers does not starve a writer.
pub(crate) fn wait_for_lock(path: &Path, access: Access) -> io::Result<File> {
    let refusal = match OpenOptions::new().create(true).truncate(false).write(true).open(path) {
        Ok(file) => return file.lock().map(|()| file),
        Err(error) => error,
    };
    if !matches!(refusal.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem) {
        return Err(refusal);
    }
    let Ok(file) = File::open(path) else { return Err(refusal) };
    // NFS gives an exclusive lock only to a file that is open for writing. A local file system does not ask for that.
    match access {
        Access::Read => file.lock_shared()?,
        Access::Write => file.lock().map_err(|_| refusal)?,
    }
    Ok(file)
}
