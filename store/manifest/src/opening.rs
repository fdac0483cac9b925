//! Tells a manifest that is missing or damaged from one that this process cannot read. RocksDB does not: it takes a file
//! that it may not look at for a missing one, and reports a table that it cannot open as corruption.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use gramstore_schemas::paths::StorePaths;

use crate::disk::list;
use crate::error::{At, Error, Result};

/// How RocksDB's message names an error of the system, also as the cause of another.
const SYSTEM_ERROR: &str = "IO error";
/// Those of the system's errors that say that the manifest's files are not what they were.
const SIGNS_OF_DAMAGE: [&str; 3] = ["No such file or directory", "Not a directory", "Is a directory"];

/// False for a store that was copied without its manifest.
pub fn has_manifest(store: &Path) -> Result<bool> {
    exists(&StorePaths::new(store).manifest())
}

/// Unlike [`Path::exists`], it fails if it cannot tell.
pub(crate) fn exists(path: &Path) -> Result<bool> {
    match path.try_exists() {
        Err(error) if error.kind() == ErrorKind::NotADirectory => Ok(false),
        result => result.at(path),
    }
}

/// Fails, with the file's name, if this process cannot open something in the folder.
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

pub(crate) fn from_rocksdb(folder: PathBuf, error: rocksdb::Error) -> Error {
    let message = error.into_string();
    if is_about_the_system(&message) {
        Error::Io { path: folder, cause: io::Error::other(message) }
    } else {
        Error::Manifest { path: folder, cause: message }
    }
}

fn is_about_the_system(message: &str) -> bool {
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
            assert_eq!(super::is_about_the_system(message), !is_damage, "{message}");
        }
    }
}
