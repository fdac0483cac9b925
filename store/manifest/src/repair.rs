//! Rebuilding the manifest from the version descriptors.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use gramstore_reader::internal::{SnapshotInternals, described_versions, read_current, read_descriptor};
use gramstore_reader::{FormatError, Options, Snapshot};
use gramstore_schemas::descriptor::Descriptor;

use crate::disk::RealDisk;
use crate::error::{Error, Result};
use crate::manifest::{Contents, Manifest};
use crate::writer::Writer;

#[derive(Debug)]
pub struct Repaired {
    pub versions: Vec<u64>,
    /// Versions whose files are missing or damaged, each with the reason. What is left of them stays until `gc`.
    pub damaged: Vec<(u64, String)>,
    pub current: u64,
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
        let paths = &writer.paths;
        let old = Manifest::inspect(paths).and_then(|manifest| manifest.contents()).unwrap_or_default();
        let mut numbers = BTreeSet::from_iter(described_versions(paths)?);
        numbers.extend(old.versions.iter().map(|descriptor| descriptor.version));

        let mut whole = Vec::new();
        let mut damaged = Vec::new();
        for &version in &numbers {
            let remembered = old.versions.iter().find(|descriptor| descriptor.version == version);
            match writer.restore_and_verify(version, remembered) {
                Ok(descriptor) => whole.push(descriptor),
                Err(Error::Read(error)) if is_damage(&error) => damaged.push((version, error.to_string())),
                Err(error) => return Err(error),
            }
        }

        let versions: Vec<_> = whole.iter().map(|descriptor| descriptor.version).collect();
        let published = read_current(paths).ok();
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

    /// Checks every byte of a version. A damaged descriptor is first written again, if the old manifest remembers it.
    fn restore_and_verify(&self, version: u64, remembered: Option<&Descriptor>) -> Result<Descriptor> {
        let descriptor = match (read_descriptor(&self.paths, version), remembered) {
            (Err(error), Some(remembered)) if is_damage(&error) => {
                self.write_descriptor(remembered)?;
                remembered.clone()
            }
            (descriptor, _) => descriptor?,
        };
        let snapshot = Snapshot::open(&self.paths, descriptor, Options::default().verify(true))?;
        Ok(snapshot.descriptor().clone())
    }
}
