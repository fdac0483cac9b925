//! Computes a digest of the source code that parses and builds. A run reuses only results made by the same code.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{fs, io};

/// The paths that the digest covers, where they exist. A packaged crate has no sibling crates beside it. It uses their
/// releases, whose versions are in its own lock file.
const SOURCES: [&str; 5] = ["src", "../store/segments/src", "../schemas/src", "../Cargo.lock", "Cargo.lock"];

/// Adds the names and contents of all files under `path` to `digest`. Skips hidden files, such as editors' backups.
pub fn add_to_digest(path: &Path, digest: &mut DefaultHasher) -> io::Result<()> {
    if !path.is_dir() {
        fs::read(path)?.hash(digest);
        return Ok(());
    }
    let mut names = fs::read_dir(path)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| !name.as_encoded_bytes().starts_with(b"."));
    names.sort();
    for name in names {
        name.hash(digest);
        add_to_digest(&path.join(name), digest)?;
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let mut digest = DefaultHasher::new();
    for source in SOURCES.into_iter().filter(|source| Path::new(source).exists()) {
        println!("cargo::rerun-if-changed={source}");
        add_to_digest(Path::new(source), &mut digest)?;
    }
    println!("cargo::rustc-env=GRAMSTORE_SOURCE_DIGEST={:016x}", digest.finish());
    Ok(())
}
