//! What a run may take from the versions that the store has.

use std::path::PathBuf;

use anyhow::Result;
use gramstore_compiler::Earlier;
use gramstore_reader::internal::{SnapshotInternals, described_versions, open_segment, read_current, read_descriptor};
use gramstore_reader::{Options, Snapshot};
use gramstore_schemas::descriptor::{Descriptor, Segment, SegmentKind};
use gramstore_schemas::paths::StorePaths;

pub(super) struct InStore<'a> {
    paths: &'a StorePaths,
    /// From the oldest on.
    versions: Vec<u64>,
}

impl<'a> InStore<'a> {
    pub(super) fn open(paths: &'a StorePaths) -> Result<Self> {
        Ok(Self { paths, versions: described_versions(paths)? })
    }

    fn readable(&self, versions: impl Iterator<Item = u64>) -> impl Iterator<Item = Descriptor> {
        versions.filter_map(|version| read_descriptor(self.paths, version).ok())
    }
}

impl Earlier for InStore<'_> {
    fn staging(&self) -> PathBuf {
        self.paths.staging()
    }

    /// The latest version counts beside the current one, so that the next run does not undo a rollback.
    fn version(&self, recipe: &str) -> Option<u64> {
        let settled = read_current(self.paths).into_iter().chain(self.versions.last().copied());
        let same = self.readable(settled).filter(|descriptor| descriptor.recipe.as_deref() == Some(recipe));
        let mut whole = same.filter_map(|descriptor| Snapshot::open(self.paths, descriptor, verifying()).ok());
        whole.next().map(|snapshot| snapshot.version())
    }

    fn segment(&self, kind: SegmentKind, recipe: &str) -> Option<(Segment, PathBuf)> {
        let versions = self.readable(self.versions.iter().rev().copied());
        let mut segments = versions.filter_map(|mut descriptor| descriptor.segments.remove(&kind));
        let segment = segments.find(|segment| segment.recipe.as_deref() == Some(recipe))?;
        let path = self.paths.segment(kind, &segment);
        let is_whole = open_segment(&path, kind, &segment, verifying()).is_ok();
        is_whole.then_some((segment, path))
    }
}

/// What is damaged must be built again, so every byte is checked before it is reused.
fn verifying() -> Options {
    Options::default().verify(true)
}
