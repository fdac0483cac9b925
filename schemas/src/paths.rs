//! Where things are in a store.

use std::path::{Path, PathBuf};

use crate::descriptor::{Segment, SegmentKind};

/// The file that names the published version.
pub const CURRENT: &str = "CURRENT";

#[derive(Clone, Debug)]
pub struct StorePaths(PathBuf);

impl StorePaths {
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self(root.into())
    }

    pub fn root(&self) -> &Path {
        &self.0
    }

    /// Whether a path, which need not exist, is one of the store's own files or folders, or lies within one.
    pub fn owns(&self, path: &Path) -> bool {
        let files = [self.current(), self.writer_lock(), self.manifest_lock()];
        let published = [self.versions(), self.segments(), self.rejected(), self.manifest()];
        let working = [self.staging(), self.downloads(), self.unfinished()];
        let path = resolved(path);
        files.iter().chain(&published).chain(&working).any(|own| path.starts_with(resolved(own)))
    }

    /// Holds the number of the published version and a newline.
    pub fn current(&self) -> PathBuf {
        self.0.join(CURRENT)
    }

    pub fn versions(&self) -> PathBuf {
        self.0.join("versions")
    }

    pub fn descriptor(&self, version: u64) -> PathBuf {
        self.versions().join(format!("{version}.json"))
    }

    /// The version that a file in [`Self::versions`] describes.
    pub fn version_of(descriptor: &Path) -> Option<u64> {
        descriptor.file_name()?.to_str()?.strip_suffix(".json")?.parse().ok()
    }

    pub fn segments(&self) -> PathBuf {
        self.0.join("segments")
    }

    pub fn segment(&self, kind: SegmentKind, segment: &Segment) -> PathBuf {
        self.segments().join(segment.file_name(kind))
    }

    pub fn staging(&self) -> PathBuf {
        self.0.join("staging")
    }

    /// A job's copies of its remote inputs.
    pub fn downloads(&self) -> PathBuf {
        self.0.join("downloads")
    }

    pub fn manifest(&self) -> PathBuf {
        self.0.join("manifest")
    }

    /// The bad lines that builds set aside.
    pub fn rejected(&self) -> PathBuf {
        self.0.join("rejected")
    }

    pub fn rejected_by(&self, version: u64) -> PathBuf {
        self.rejected().join(format!("{version}.tsv"))
    }

    /// Files that the current writer has not finished. The next writer removes them.
    pub fn unfinished(&self) -> PathBuf {
        self.0.join("tmp")
    }

    /// Held for a whole build, rollback, collection or repair.
    pub fn writer_lock(&self) -> PathBuf {
        self.0.join("writer.lock")
    }

    /// Held while the manifest is open.
    pub fn manifest_lock(&self) -> PathBuf {
        self.0.join("manifest.lock")
    }
}

/// Without links, for a path whose end need not exist.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or(path.to_owned());
    let resolve = |existing: &Path| Some(existing.canonicalize().ok()?.join(path.strip_prefix(existing).ok()?));
    path.ancestors().find_map(resolve).unwrap_or(path.clone())
}
