//! Rebuilding the manifest from the version descriptors.

use std::path::Path;
use std::sync::Arc;

use gramstore_reader::Options;
use gramstore_reader::internal::read_current;
use gramstore_schemas::paths::StorePaths;

use crate::disk::{RealDisk, Step, list};
use crate::error::{Error, Result};
use crate::lock::lock_manifest;
use crate::manifest::{Changes, Manifest};
use crate::writer::Writer;

#[derive(Debug, Default)]
pub struct Repaired {
    pub versions: Vec<u64>,
    /// Versions whose files are missing or damaged, each with the reason.
    pub damaged: Vec<(u64, String)>,
    pub current: Option<u64>,
}

impl Writer {
    /// Rebuilds the manifest. If the published version is damaged, the latest whole one is published.
    pub fn repair(store: &Path) -> Result<Repaired> {
        let repaired = Self::lock_existing(Arc::new(RealDisk), store, "a repair")?.rebuild(true)?;
        if repaired.current.is_none() { Err(Error::NothingWhole(store.to_owned())) } else { Ok(repaired) }
    }

    /// Makes the manifest of a new store, or of one that was copied without it.
    pub(crate) fn rebuild_manifest(&self) -> Result<()> {
        self.rebuild(false).map(drop)
    }

    fn rebuild(&self, verify: bool) -> Result<Repaired> {
        let (paths, mut repaired, mut changes) = (&self.paths, Repaired::default(), Changes::default());
        let mut described: Vec<u64> =
            list(&paths.versions())?.iter().filter_map(|path| StorePaths::version_of(path)).collect();
        described.sort_unstable();
        for &version in &described {
            match Options::default().verify(verify).open_version(paths.root(), version) {
                Ok(snapshot) => {
                    changes.add_version(snapshot.descriptor());
                    repaired.versions.push(version);
                }
                // Only damage may cost a version its place. A later release or a passing fault is no damage.
                Err(gramstore_reader::Error::File {
                    cause: gramstore_reader::FormatError::Damaged(cause),
                    path,
                    ..
                }) => {
                    repaired.damaged.push((version, format!("{}: {cause}", path.display())));
                }
                Err(gramstore_reader::Error::File {
                    cause: gramstore_reader::FormatError::Io(cause), path, ..
                }) if cause.kind() == std::io::ErrorKind::NotFound => {
                    repaired.damaged.push((version, format!("{}: {cause}", path.display())));
                }
                Err(error) => return Err(error.into()),
            }
        }
        let published = read_current(paths).ok();
        repaired.current =
            published.filter(|version| repaired.versions.contains(version)).or(repaired.versions.last().copied());
        if verify && repaired.current.is_none() {
            return Ok(repaired);
        }

        // Runs and the highest number are in no descriptor, so they are taken over where they can be read.
        let (runs, latest) =
            Manifest::inspect(paths).and_then(|old| Ok((old.runs()?, old.latest()?))).unwrap_or_default();
        runs.iter().zip(1..).fold(&mut changes, |changes, (run, number)| changes.add_run(number, run));
        changes.set_latest(described.iter().copied().chain(published).fold(latest, u64::max));
        repaired.current.iter().fold(&mut changes, |changes, &current| changes.set_current(current));

        // Built aside and renamed, so that a crash leaves a whole manifest or none.
        let draft = self.workspace().join("manifest");
        Manifest::create(paths, draft.clone())?.commit(&*self.disk, &changes)?;
        let _inspectors_wait = lock_manifest(paths)?;
        if paths.manifest().exists() {
            self.disk.run(Step::Rename(&paths.manifest(), &self.workspace().join("old-manifest")))?;
        }
        self.disk.run(Step::Rename(&draft, &paths.manifest()))?;
        // The store's folders must last before anything is published into them, and so must its own name.
        self.disk.run(Step::Sync(paths.root()))?;
        self.disk.run(Step::Sync(&paths.root().join("..")))?;
        repaired
            .current
            .filter(|&current| Some(current) != published)
            .map_or(Ok(()), |current| self.switch_to(current))?;
        Ok(repaired)
    }
}
