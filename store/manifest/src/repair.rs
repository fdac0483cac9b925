//! Rebuilding the manifest from the version descriptors.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use gramstore_reader::internal::{described_versions, read_current, read_descriptor};
use gramstore_reader::{FormatError, Options, Snapshot};
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;

use crate::disk::{RealDisk, Step};
use crate::error::{Error, Result};

use crate::lock::lock_manifest;
use crate::manifest::{Changes, Manifest};
use crate::run::Run;
use crate::writer::Writer;

#[derive(Debug)]
pub struct Repaired {
    pub versions: Vec<u64>,
    /// Versions whose files are missing or damaged, each with the reason. What is left of them stays until `gc`.
    pub damaged: Vec<(u64, String)>,
    pub current: u64,
}

/// What a manifest holds.
#[derive(Default)]
struct Contents {
    versions: Vec<Descriptor>,
    current: Option<u64>,
    latest: u64,
    runs: Vec<Run>,
}

impl Contents {
    fn read(paths: &StorePaths) -> Result<Self> {
        let manifest = Manifest::inspect(paths)?;
        Ok(Self {
            versions: manifest.versions()?,
            current: manifest.current()?,
            latest: manifest.latest()?,
            runs: manifest.runs()?,
        })
    }
}

/// Only damage may cost a version its place. A later release or a passing fault is no damage.
fn is_damage(error: &gramstore_reader::Error) -> bool {
    match error {
        gramstore_reader::Error::File { cause: FormatError::Io(cause), .. } => cause.kind() == ErrorKind::NotFound,
        gramstore_reader::Error::File { cause, .. } => matches!(cause, FormatError::Damaged(_)),
        _ => true,
    }
}

impl Writer {
    /// Rebuilds the manifest, keeping what can still be read of the old one. If the published version is
    /// damaged, the latest whole one is published.
    pub fn repair(store: &Path) -> Result<Repaired> {
        let writer = Self::lock_existing(Arc::new(RealDisk), store, "a repair")?;
        writer.create_folders()?;
        let (paths, old) = (&writer.paths, Contents::read(&writer.paths).unwrap_or_default());
        let numbers: BTreeSet<u64> = described_versions(paths)?
            .into_iter()
            .chain(old.versions.iter().map(|descriptor| descriptor.version))
            .collect();
        let (mut whole, mut damaged) = (Vec::new(), Vec::new());
        for &version in &numbers {
            let remembered = old.versions.iter().find(|descriptor| descriptor.version == version);
            let descriptor = match (read_descriptor(paths, version), remembered) {
                (Err(error), Some(descriptor)) if is_damage(&error) => {
                    writer.write_descriptor(descriptor).map(|()| Ok(descriptor.clone()))?
                }
                (descriptor, _) => descriptor,
            };
            match descriptor.and_then(|descriptor| Snapshot::open(paths, descriptor, Options::default().verify(true))) {
                Ok(snapshot) => whole.push(snapshot.descriptor().clone()),
                Err(error) if is_damage(&error) => damaged.push((version, error.to_string())),
                Err(error) => return Err(error.into()),
            }
        }

        let (versions, published) =
            (whole.iter().map(|descriptor| descriptor.version).collect::<Vec<_>>(), read_current(paths).ok());
        let mut candidates = [published, old.current, versions.last().copied()].into_iter().flatten();
        let current = candidates
            .find(|version| versions.contains(version))
            .ok_or_else(|| Error::NothingWhole(store.to_owned()))?;
        let latest = numbers.into_iter().chain(published).fold(old.latest, u64::max);
        writer.replace_manifest(&Contents { versions: whole, current: Some(current), latest, runs: old.runs })?;
        if published != Some(current) {
            writer.switch_to(current)?;
        }
        Ok(Repaired { versions, damaged, current })
    }

    /// Makes the manifest of a new store, or of one that was copied without it. Dropping a version or
    /// choosing another is left to [`Self::repair`], which tells the user.
    pub(crate) fn create_manifest(&self) -> Result<()> {
        let (paths, mut contents) = (&self.paths, Contents::default());
        let refuse =
            |cause: String| Error::Manifest { path: paths.manifest(), cause: format!("it is missing, and {cause}") };
        let described = described_versions(paths)?;
        if !described.is_empty() || paths.current().exists() {
            contents.current = Some(read_current(paths).map_err(|error| refuse(error.to_string()))?);
        }
        for version in described.into_iter().chain(contents.current) {
            let snapshot = Options::default().open_version(paths.root(), version);
            contents.versions.push(
                snapshot
                    .map_err(|error| refuse(format!("version {version} is not whole: {error}")))?
                    .descriptor()
                    .clone(),
            );
            contents.latest = contents.latest.max(version);
        }
        self.replace_manifest(&contents)
    }

    fn replace_manifest(&self, contents: &Contents) -> Result<()> {
        let (paths, mut changes) = (&self.paths, Changes::default());
        contents.versions.iter().fold(&mut changes, Changes::add_version).set_latest(contents.latest);
        contents.runs.iter().zip(1..).fold(&mut changes, |changes, (run, number)| changes.add_run(number, run));
        contents.current.into_iter().fold(&mut changes, Changes::set_current);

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
        self.disk.run(Step::Sync(&paths.root().join("..")))
    }
}
