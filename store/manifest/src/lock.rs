//! The two file locks of a store. The system releases them when their process ends, however it ends.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Write};

use gramstore_schemas::paths::StorePaths;

use crate::clock::now;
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

/// Keeps an inspector from opening RocksDB while a writer has it open, which RocksDB leaves undefined.
pub(crate) fn lock_manifest(paths: &StorePaths) -> Result<File> {
    let path = paths.manifest_lock();
    let writable = OpenOptions::new().create(true).truncate(false).write(true).open(&path);
    // A lock needs no right to write, so a read-only store can be inspected.
    let file = writable.or_else(|_| File::open(&path)).at(&path)?;
    file.lock().at(&path)?;
    Ok(file)
}
