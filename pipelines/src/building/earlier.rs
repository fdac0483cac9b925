//! Finds the results of earlier runs that a job can reuse.

use std::path::PathBuf;

use anyhow::Result;
use gramstore_compiler::BuildCache;
use gramstore_reader::internal::{
    SnapshotInternals, none_if_damaged, read_current, read_descriptor, verify_segment_file, versions_on_disk,
};
use gramstore_reader::{Error, FormatError, Options, Snapshot};
use gramstore_schemas::descriptor::{Descriptor, Segment, SegmentKind};
use gramstore_schemas::paths::StorePaths;

pub(super) struct StoreCache<'a> {
    paths: &'a StorePaths,
    /// The numbers of the store's versions on disk, oldest first, which a build searches for results to reuse.
    versions: Vec<u64>,
}

impl<'a> StoreCache<'a> {
    pub(super) fn open(paths: &'a StorePaths) -> Result<Self> {
        Ok(Self { paths, versions: versions_on_disk(paths)? })
    }

    fn descriptor(&self, version: u64) -> Result<Option<Descriptor>, String> {
        if_usable(read_descriptor(self.paths, version))
    }
}

/// Converts the result of reading an earlier build's file to `None` if the file is damaged or from a later release, so
/// that it is rebuilt. A failed read stays an error: ignoring it could publish the same data again, and so undo a
/// rollback.
fn if_usable<T>(result: Result<T, Error>) -> Result<Option<T>, String> {
    match result {
        Err(Error::File { cause: FormatError::Newer { .. }, .. }) => Ok(None),
        result => none_if_damaged(result).map_err(|error| error.to_string()),
    }
}

impl BuildCache for StoreCache<'_> {
    fn staging(&self) -> PathBuf {
        self.paths.staging()
    }

    /// Returns the store's current or latest version, if it is intact and has the same `recipe` (the fingerprint of a
    /// build's inputs and options). The latest is included so that the next run does not undo a rollback.
    fn version(&self, recipe: &str) -> Result<Option<u64>, String> {
        let current = if_usable(read_current(self.paths))?;
        for version in current.into_iter().chain(self.versions.last().copied()) {
            if let Some(descriptor) = self.descriptor(version)?
                && descriptor.recipe.as_deref() == Some(recipe)
                && if_usable(Snapshot::open(self.paths, descriptor, Options::default().verify(true)))?.is_some()
            {
                return Ok(Some(version));
            }
        }
        Ok(None)
    }

    fn segment(&self, kind: SegmentKind, recipe: &str) -> Result<Option<(Segment, PathBuf)>, String> {
        for &version in self.versions.iter().rev() {
            let segment = self.descriptor(version)?.and_then(|mut descriptor| descriptor.segments.remove(&kind));
            if let Some(segment) = segment.filter(|segment| segment.recipe.as_deref() == Some(recipe)) {
                let path = self.paths.segment(kind, &segment);
                let whole = if_usable(verify_segment_file(self.paths, kind, &segment))?;
                return Ok(whole.map(|()| (segment, path)));
            }
        }
        Ok(None)
    }
}
