//! The paths of the files and folders in a store.

use std::path::{Path, PathBuf};

use crate::descriptor::{Segment, SegmentKind};

/// The name of the file that holds the number of the published version.
pub const CURRENT: &str = "CURRENT";

/// Builds the paths of a store's files and folders from its root folder.
#[derive(Clone, Debug)]
pub struct StorePaths(PathBuf);

impl StorePaths {
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self(root.into())
    }

    pub fn root(&self) -> &Path {
        &self.0
    }

    /// Returns whether a path is one of the store's own files or folders, or is inside one. The path need not exist.
    pub fn owns(&self, path: &Path) -> bool {
        let files = [self.current(), self.writer_lock(), self.manifest_lock()];
        let published = [self.versions(), self.segments(), self.rejected(), self.manifest()];
        let working = [self.staging(), self.downloads(), self.unfinished()];
        let path = canonicalize_existing_prefix(path);
        files.iter().chain(&published).chain(&working).any(|own| path.starts_with(canonicalize_existing_prefix(own)))
    }

    /// Returns the path of `CURRENT`, which holds the number of the published version and a newline.
    pub fn current(&self) -> PathBuf {
        self.0.join(CURRENT)
    }

    /// Returns the store's folder of version descriptors, the JSON files that list each version's segments and inputs.
    pub fn versions(&self) -> PathBuf {
        self.0.join("versions")
    }

    pub fn descriptor(&self, version: u64) -> PathBuf {
        self.versions().join(format!("{version}.json"))
    }

    /// Parses a store version's number from the path of its descriptor file. Returns `None` unless the file is named
    /// `N.json`.
    pub fn version_of(descriptor: &Path) -> Option<u64> {
        descriptor.file_name()?.to_str()?.strip_suffix(".json")?.parse().ok()
    }

    pub fn segments(&self) -> PathBuf {
        self.0.join("segments")
    }

    pub fn segment(&self, kind: SegmentKind, segment: &Segment) -> PathBuf {
        self.segments().join(segment.file_name(kind))
    }

    /// Returns the folder of the parsed inputs, which are kept as Parquet files.
    pub fn staging(&self) -> PathBuf {
        self.0.join("staging")
    }

    /// Returns the folder in which a job keeps local copies of its remote inputs.
    pub fn downloads(&self) -> PathBuf {
        self.0.join("downloads")
    }

    /// Returns the folder of the store's manifest, a RocksDB database.
    pub fn manifest(&self) -> PathBuf {
        self.0.join("manifest")
    }

    /// Returns the folder of the invalid input lines that builds have skipped.
    pub fn rejected(&self) -> PathBuf {
        self.0.join("rejected")
    }

    /// Returns the file of the invalid input lines that were skipped while building a given store version.
    pub fn rejected_by(&self, version: u64) -> PathBuf {
        self.rejected().join(format!("{version}.tsv"))
    }

    /// Returns the folder for the current writer's temporary files. The next writer removes any that are left.
    pub fn unfinished(&self) -> PathBuf {
        self.0.join("tmp")
    }

    /// Returns the lock file that is held throughout a build, rollback, garbage collection or repair.
    pub fn writer_lock(&self) -> PathBuf {
        self.0.join("writer.lock")
    }

    /// Returns the lock file that is held while the manifest is open.
    pub fn manifest_lock(&self) -> PathBuf {
        self.0.join("manifest.lock")
    }
}

/// Makes a path absolute and resolves its symbolic links. Its last components need not exist.
fn canonicalize_existing_prefix(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or(path.to_owned());
    let resolve = |existing: &Path| Some(existing.canonicalize().ok()?.join(path.strip_prefix(existing).ok()?));
    path.ancestors().find_map(resolve).unwrap_or(path.clone())
}
