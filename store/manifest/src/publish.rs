//! Publishing a version, and going back to an earlier one.

use std::path::PathBuf;

use gramstore_reader::internal::{SnapshotInternals, read_current};
use gramstore_reader::{Options, Snapshot};
use gramstore_schemas::descriptor::{Descriptor, Input, Segment, SegmentKind, format_for};

use crate::clock::now;
use crate::disk::Step;
use crate::error::{Error, Result};
use crate::manifest::{Changes, Manifest};
use crate::run::{Outcome, Run};
use crate::writer::Writer;

/// The finished files of a store version that is about to be published. New files are in the writer's temporary folder,
/// and reused files are already in the store.
pub struct NewVersion {
    pub segments: Vec<(SegmentKind, Segment, PathBuf)>,
    pub shards: Vec<(Input, PathBuf)>,
    pub rejected: Option<PathBuf>,
    pub recipe: Option<String>,
}

impl Writer {
    fn describe(&self, new: &NewVersion) -> Result<Descriptor> {
        let manifest = Manifest::open(&self.paths)?;
        Ok(Descriptor {
            format: format_for(new.segments.iter().map(|(kind, segment, _)| (*kind, segment))),
            version: manifest.latest()? + 1,
            created: now(),
            written_by: concat!("gramstore ", env!("CARGO_PKG_VERSION")).to_owned(),
            segments: new.segments.iter().map(|(kind, segment, _)| (*kind, segment.clone())).collect(),
            inputs: new.shards.iter().map(|(input, _)| input.clone()).collect(),
            recipe: new.recipe.clone(),
            descends_from: manifest.versions()?.last().map(Descriptor::lineage),
        })
    }

    /// Opens a built but unpublished version for queries, as [`Self::publish`] would create it, without moving any
    /// file.
    pub fn preview(&self, new: &NewVersion) -> Result<Snapshot> {
        let files = new.segments.iter().map(|(kind, _, file)| (*kind, file.clone())).collect();
        Ok(Snapshot::open_files(self.describe(new)?, files, Options::default())?)
    }

    /// Moves the files of a newly built version into the store, publishes them as its next version, and returns that
    /// number. The closure `run` makes the manifest's record of the build from its outcome.
    pub fn publish(&self, new: NewVersion, run: impl FnOnce(Outcome) -> Run) -> Result<u64> {
        let Self { disk, paths, .. } = self;
        let descriptor = self.describe(&new)?;
        let version = descriptor.version;
        // A file of the same name has the same content. Replacing it repairs one that has been damaged.
        for (kind, segment, file) in &new.segments {
            disk.install(file, &paths.segment(*kind, segment))?;
        }
        disk.run(Step::Sync(&paths.segments()))?;
        // No reader needs the staged shards, so they are not synced.
        for (input, folder) in new.shards.iter().filter(|(_, folder)| !folder.starts_with(paths.staging())) {
            let place = paths.staging().join(&input.staged);
            disk.run(Step::Remove(&place))?;
            disk.run(Step::Rename(folder, &place))?;
        }
        if let Some(rejected) = &new.rejected {
            disk.run(Step::CreateFolder(&paths.rejected()))?;
            disk.install(rejected, &paths.rejected_by(version))?;
        }

        // Verified before it gets a descriptor, so that `repair` may trust any that it finds.
        Snapshot::open(paths, descriptor.clone(), Options::default().verify(true))?;
        self.write_descriptor(&descriptor)?;

        let manifest = Manifest::open(paths)?;
        let mut changes = Changes::default();
        changes.add_version(&descriptor).set_latest(version);
        changes.add_run(self.run_number(&manifest)?, &run(Outcome::Published(version)));
        self.commit_and_switch(&manifest, &mut changes, version)?;
        Ok(version)
    }

    pub(crate) fn write_descriptor(&self, descriptor: &Descriptor) -> Result<()> {
        let draft = self.workspace().join("descriptor.json");
        self.disk.run(Step::Write(&draft, descriptor.to_json().as_bytes()))?;
        self.disk.install(&draft, &self.paths.descriptor(descriptor.version))?;
        self.disk.run(Step::Sync(&self.paths.versions()))
    }

    /// Makes a version that the store still keeps current again, by default the one before the current. Returns the
    /// numbers of the old and the new current version.
    pub fn rollback(&self, version: Option<u64>) -> Result<(u64, u64)> {
        let current = read_current(&self.paths)?;
        let kept = Manifest::open(&self.paths)?.versions()?;
        let previous = kept.iter().map(|descriptor| descriptor.version).rfind(|&version| version < current);
        let target = version.or(previous).ok_or(Error::NothingEarlier(current))?;
        Options::default().verify(true).open_version(self.paths.root(), target)?;
        self.commit_and_switch(&Manifest::open(&self.paths)?, &mut Changes::default(), target)?;
        Ok((current, target))
    }
}
