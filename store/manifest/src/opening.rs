//! Distinguishes a missing or damaged manifest from one that this process cannot read. RocksDB does not: it treats a
//! file that it may not access as missing, and reports a table that it cannot open as corruption.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use gramstore_schemas::paths::StorePaths;

use crate::disk::list;
use crate::error::{At, Error, Result};

/// The text that marks an operating system error in a RocksDB message, including as the cause of another error.
const SYSTEM_ERROR: &str = "IO error";
/// The operating system errors that mean that the manifest's files are missing or have been replaced.
const SIGNS_OF_DAMAGE: [&str; 3] = ["No such file or directory", "Not a directory", "Is a directory"];

/// Returns whether the store has a manifest. A store may have been copied without it.
pub fn has_manifest(store: &Path) -> Result<bool> {
    exists(&StorePaths::new(store).manifest())
}

/// Returns whether a path exists. Unlike [`Path::exists`], it fails if that cannot be determined.
pub(crate) fn exists(path: &Path) -> Result<bool> {
    match path.try_exists() {
        Err(error) if error.kind() == ErrorKind::NotADirectory => Ok(false),
        result => result.at(path),
    }
}

/// Fails, with the file's name, if this process cannot open a file in the manifest's folder. RocksDB would report such
/// a file as missing or corrupt.
pub(crate) fn check_is_readable(folder: &Path) -> Result<()> {
    if folder.is_file() {
        return Ok(());
    }
    for file in list(folder)? {
        match File::open(&file) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error).at(&file),
            _ => {}
        }
    }
    Ok(())
}

/// Classifies a RocksDB error as an I/O failure or as damage to the manifest in a given folder.
pub(crate) fn from_rocksdb(folder: PathBuf, error: rocksdb::Error) -> Error {
    let message = error.into_string();
    if is_system_error(&message) {
        Error::Io { path: folder, cause: io::Error::other(message) }
    } else {
        Error::Manifest { path: folder, cause: message }
    }
}

fn is_system_error(message: &str) -> bool {
    message.contains(SYSTEM_ERROR) && !SIGNS_OF_DAMAGE.iter().any(|sign| message.contains(sign))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_missing_and_corrupt_files_are_damage() {
        for (message, is_damage) in [
            ("Corruption: block checksum mismatch", true),
            ("IO error: No such file or directory: While opening a file for sequentially reading: m/CURRENT", true),
            ("Corruption: IO error: While open a file for random read: m/9.sst: Too many open files", false),
            ("IO error: No space left on device: While appending to file: m/12.log", false),
            ("IO error: While open a file for appending: m/LOG: Read-only file system", false),
            ("IO error: Stale file handle", false),
        ] {
            assert_eq!(super::is_system_error(message), !is_damage, "{message}");
        }
    }
}
