//! Importing a version from another store, under the same number.

use std::path::Path;

use gramstore_reader::internal::{
    SnapshotInternals, none_if_damaged, open_segment, read_descriptor, verify_segment_file,
};
use gramstore_reader::{FormatError, Options, Snapshot};
use gramstore_schemas::descriptor::{Descriptor, Segment, SegmentKind};

use crate::disk::Step;
use crate::error::{Error, Result};
use crate::manifest::{Changes, Manifest};
use crate::writer::Writer;

impl Writer {
    /// Returns the segments of another store's version that a pull must download, because they are missing or damaged
    /// in this store. Fails if this store has a different version with the same number.
    pub fn missing_segments<'a>(&self, descriptor: &'a Descriptor) -> Result<Vec<(SegmentKind, &'a Segment)>> {
        if none_if_damaged(read_descriptor(&self.paths, descriptor.version))?.is_some_and(|own| own != *descriptor) {
            return Err(Error::OtherVersion { store: self.paths.root().to_owned(), version: descriptor.version });
        }
        let mut missing = Vec::new();
        for (&kind, segment) in &descriptor.segments {
            if none_if_damaged(verify_segment_file(&self.paths, kind, segment))?.is_none() {
                missing.push((kind, segment));
            }
        }
        Ok(missing)
    }

    /// Verifies a segment file that a pull has downloaded to the temporary folder, and moves it into the store, where a
    /// retry can reuse it if the pull is interrupted.
    pub fn receive(&self, kind: SegmentKind, segment: &Segment, file: &Path) -> Result<()> {
        open_segment(file, kind, segment, Options::default().verify(true)).map_err(|error| match error {
            FormatError::Io(cause) => Error::Io { path: file.to_owned(), cause },
            error => Error::Received(error),
        })?;
        self.disk.install(file, &self.paths.segment(kind, segment))
    }

    /// Publishes a version pulled from another store, under the same number. All its segment files must already be in
    /// this store: none may be [missing](Self::missing_segments).
    pub fn adopt(&self, descriptor: &Descriptor) -> Result<()> {
        self.disk.run(Step::Sync(&self.paths.segments()))?;
        Snapshot::open(&self.paths, descriptor.clone(), Options::default())?;
        let manifest = Manifest::open(&self.paths)?;
        let version = descriptor.version;
        let latest = manifest.latest()?;
        // Recovery takes a descriptor beyond the next number for a sign that the manifest has lost writes.
        if version > latest + 1 {
            manifest.commit(&*self.disk, Changes::default().set_latest(version - 1))?;
        }
        self.write_descriptor(descriptor)?;
        let mut changes = Changes::default();
        changes.add_version(descriptor).set_latest(latest.max(version));
        self.commit_and_switch(&manifest, &mut changes, version)
    }
}
