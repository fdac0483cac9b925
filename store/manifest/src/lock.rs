//! The two file locks of a store. The system releases them when their process ends, however it ends.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::Write;

use gramstore_schemas::paths::StorePaths;

use crate::error::{At, Error, Result};

/// Keeps two writers from taking the same version number, and `gc` from removing the files of a build.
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
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname")
        .map_or(String::new(), |host| format!(" on {}", host.trim()));
    // The note is a courtesy. On a full disk `gc` must still get the lock.
    let _ = file
        .set_len(0)
        .and_then(|()| write!(file, "{purpose}, process {}{host}, since {}", std::process::id(), crate::now()));
    Ok(file)
}

/// Keeps an inspector from opening RocksDB while a writer has it open, which RocksDB leaves undefined.
pub(crate) fn lock_manifest(paths: &StorePaths) -> Result<File> {
    let path = paths.manifest_lock();
    // A lock needs no right to write, so a read-only store can be inspected.
    let file = OpenOptions::new()
        .create(true)
        .truncate(false)
        .write(true)
        .open(&path)
        .or_else(|_| File::open(&path))
        .at(&path)?;
    file.lock().at(&path)?;
    Ok(file)
}
