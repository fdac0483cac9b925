//! Rebuilding a store's manifest from the descriptor files of its versions.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use gramstore_reader::internal::{
    SnapshotInternals, is_damage, none_if_damaged, read_current, read_descriptor, versions_on_disk,
};
use gramstore_reader::{Options, Snapshot};
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;

use crate::disk::RealDisk;
use crate::error::{Error, Result};
use crate::manifest::{Contents, Manifest};
use crate::opening::exists;
use crate::writer::Writer;

/// The result of rebuilding a store's manifest: the versions kept and dropped, and the one that is now current.
#[derive(Debug)]
pub struct Repaired {
    pub versions: Vec<u64>,
    /// The store versions that the repair dropped because their files are missing or damaged, each with the reason.
    /// What is left of them stays until `gc`.
    pub damaged: Vec<(u64, String)>,
    pub current: u64,
    /// A description of the old manifest's damage, if it kept the repair from recovering the records of earlier builds.
    pub runs_lost_to: Option<String>,
}

/// The parts of a damaged manifest that can still be read.
#[derive(Default)]
struct Salvage {
    contents: Contents,
    runs_lost_to: Option<String>,
}

/// A store version whose segment files all passed verification during a repair.
struct IntactVersion {
    descriptor: Descriptor,
    /// Whether the store version's descriptor file is intact. If not, the repair rewrites it from the copy in the old
    /// manifest.
    is_described: bool,
}

/// Separates damage to the manifest, which a repair tolerates, from other errors: the damage goes into the inner
/// `Result`, and any other error stays in the outer one.
fn or_damage<T>(result: Result<T>) -> Result<Result<T, String>> {
    match result {
        Err(Error::Manifest { cause, .. }) => Ok(Err(cause)),
        result => result.map(Ok),
    }
}

fn salvage(paths: &StorePaths) -> Result<Salvage> {
    if !exists(&paths.manifest())? {
        return Ok(Salvage::default());
    }
    let manifest = match or_damage(Manifest::inspect(paths))? {
        Ok(manifest) => manifest,
        Err(damage) => return Ok(Salvage { runs_lost_to: Some(damage), ..Salvage::default() }),
    };
    let runs = or_damage(manifest.runs())?;
    let runs_lost_to = runs.as_ref().err().cloned();
    let contents = Contents {
        versions: or_damage(manifest.versions())?.unwrap_or_default(),
        current: or_damage(manifest.current())?.unwrap_or_default(),
        latest: or_damage(manifest.latest())?.unwrap_or_default(),
        runs: runs.unwrap_or_default(),
    };
    Ok(Salvage { contents, runs_lost_to })
}

/// Verifies every byte of a store version for a repair. If its descriptor file is damaged, uses `remembered`, the copy
/// in the old manifest.
fn verify(
    paths: &StorePaths,
    version: u64,
    remembered: Option<&Descriptor>,
) -> Result<IntactVersion, gramstore_reader::Error> {
    let whole = match (read_descriptor(paths, version), remembered) {
        (Err(error), Some(remembered)) if is_damage(&error) => {
            IntactVersion { descriptor: remembered.clone(), is_described: false }
        }
        (descriptor, _) => IntactVersion { descriptor: descriptor?, is_described: true },
    };
    Snapshot::open(paths, whole.descriptor.clone(), Options::default().verify(true))?;
    Ok(whole)
}

impl Writer {
    /// Rebuilds a store's manifest, keeping what can still be read of the old one. If the published version is damaged,
    /// the latest intact version is published. Everything is read before anything is changed.
    pub fn repair(store: &Path) -> Result<Repaired> {
        let writer = Self::lock_existing(Arc::new(RealDisk), store, "a repair")?;
        let paths = &writer.paths;
        let Salvage { contents: old, runs_lost_to } = salvage(paths)?;
        let published = none_if_damaged(read_current(paths))?;
        let mut numbers = BTreeSet::from_iter(versions_on_disk(paths)?);
        numbers.extend(old.versions.iter().map(|descriptor| descriptor.version));

        let mut whole = Vec::new();
        let mut damaged = Vec::new();
        for &version in &numbers {
            let remembered = old.versions.iter().find(|descriptor| descriptor.version == version);
            match verify(paths, version, remembered) {
                Ok(found) => whole.push(found),
                Err(error) if is_damage(&error) => damaged.push((version, error.to_string())),
                Err(error) => return Err(error.into()),
            }
        }
        let versions: Vec<_> = whole.iter().map(|found| found.descriptor.version).collect();
        let mut candidates = [published, old.current, versions.last().copied()].into_iter().flatten();
        let current = candidates
            .find(|version| versions.contains(version))
            .ok_or_else(|| Error::NothingWhole(store.to_owned()))?;
        let latest = numbers.into_iter().chain(published).fold(old.latest, u64::max);

        writer.create_folders()?;
        for found in whole.iter().filter(|found| !found.is_described) {
            writer.write_descriptor(&found.descriptor)?;
        }
        let descriptors = whole.into_iter().map(|found| found.descriptor).collect();
        writer.replace_manifest(&Contents { versions: descriptors, current: Some(current), latest, runs: old.runs })?;
        if published != Some(current) {
            writer.switch_to(current)?;
        }
        Ok(Repaired { versions, damaged, current, runs_lost_to })
    }
}
