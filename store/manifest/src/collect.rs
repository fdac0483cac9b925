//! Garbage collection: a store's old versions, and the files that no kept version uses.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gramstore_reader::Options;
use gramstore_reader::internal::{none_if_damaged, read_current};
use gramstore_schemas::paths::StorePaths;

use crate::disk::{Disk, RealDisk, Step, list};
use crate::error::{Error, Result};
use crate::manifest::{Changes, Manifest};
use crate::writer::Writer;

/// The store versions and files that a garbage collection removes.
#[derive(Debug, Default)]
pub struct Collected {
    pub versions: Vec<u64>,
    /// Each file or folder that garbage collection removes, with its size in bytes. The descriptors of store versions
    /// come first.
    pub files: Vec<(PathBuf, u64)>,
}

fn bytes_under(path: &Path) -> u64 {
    match path.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => {
            list(path).unwrap_or_default().iter().map(|inner| bytes_under(inner)).sum()
        }
        metadata => metadata.map_or(0, |metadata| metadata.len()),
    }
}

/// Plans a store's garbage collection, which keeps the current version, a given number of the latest versions and the
/// one numbered `spared`. Returns the versions and files to remove, and the changes to the manifest.
fn plan(paths: &StorePaths, manifest: &Manifest, keep: usize, spared: Option<u64>) -> Result<(Collected, Changes)> {
    let current = manifest.current()?;
    let versions = manifest.versions()?;
    let mut kept: HashSet<u64> = versions.iter().rev().take(keep).map(|descriptor| descriptor.version).collect();
    kept.extend([current, spared, none_if_damaged(read_current(paths))?].into_iter().flatten());

    let mut collected = Collected { versions: Vec::new(), files: unused_files(paths, manifest, &kept)? };
    let mut changes = Changes::default();
    for descriptor in versions.iter().filter(|descriptor| !kept.contains(&descriptor.version)) {
        collected.versions.push(descriptor.version);
        changes.remove_version(descriptor);
    }
    // The older versions may be all that is left to go back to.
    if let Some(current) = current.filter(|_| !collected.versions.is_empty()) {
        Options::default().open_version(paths.root(), current).map_err(Error::CurrentUnusable)?;
    }
    Ok((collected, changes))
}

/// Returns the store's files and folders that none of the versions in the set `kept` uses, each with its size in bytes.
fn unused_files(paths: &StorePaths, manifest: &Manifest, kept: &HashSet<u64>) -> Result<Vec<(PathBuf, u64)>> {
    let references = manifest.references()?.into_iter().filter(|(_, version)| kept.contains(version));
    let own_files = kept.iter().flat_map(|&version| [paths.descriptor(version), paths.rejected_by(version)]);
    let mut used: HashSet<String> = references.map(|(name, _)| name).collect();
    used.extend(own_files.filter_map(|path| name_of(&path).map(str::to_owned)));

    let mut unused = Vec::new();
    for folder in [paths.versions(), paths.segments(), paths.staging(), paths.rejected(), paths.unfinished()] {
        for path in list(&folder)? {
            if name_of(&path).is_none_or(|name| !used.contains(name)) {
                let bytes = bytes_under(&path);
                unused.push((path, bytes));
            }
        }
    }
    Ok(unused)
}

fn name_of(path: &Path) -> Option<&str> {
    path.file_name()?.to_str()
}

impl Writer {
    /// Garbage-collects a store: removes all versions but a given number of the latest and the current one, and every
    /// file that those do not use.
    pub fn collect(store: &Path, keep: usize) -> Result<Collected> {
        Self::collect_on(Arc::new(RealDisk), store, keep)
    }

    pub(crate) fn collect_on(disk: Arc<dyn Disk>, store: &Path, keep: usize) -> Result<Collected> {
        let writer = Self::lock_existing(disk, store, "a collection")?;
        // Opening the manifest for writing takes space. Unused staged shards go first, so a full disk has some.
        let mut staged = Self::plan_collection(store, keep).map_or(Vec::new(), |planned| planned.files);
        staged.retain(|(path, _)| path.starts_with(writer.paths.staging()));
        staged.iter().try_for_each(|(path, _)| writer.disk.run(Step::Remove(path)))?;
        writer.recover()?;
        let mut collected = writer.remove_unkept(keep, None)?;
        collected.files.extend(staged);
        Ok(collected)
    }

    /// Removes the store's old versions and unused files like [`Self::collect`], with a writer that is already open. It
    /// keeps a given number of the latest versions, the current one and the one numbered `spared`.
    pub fn remove_unkept(&self, keep: usize, spared: Option<u64>) -> Result<Collected> {
        let manifest = Manifest::open(&self.paths)?;
        let (collected, changes) = plan(&self.paths, &manifest, keep, spared)?;
        // A writer that died before its last sync leaves a `CURRENT` that a power cut could still turn back.
        self.disk.run(Step::Sync(self.paths.root()))?;
        // The manifest forgets first, so a version that it lists is whole whenever this stops.
        manifest.commit(&*self.disk, &changes)?;
        drop(manifest);
        collected.files.iter().try_for_each(|(path, _)| self.disk.run(Step::Remove(path)))?;
        Ok(collected)
    }

    /// Returns the store versions and files that garbage collection would remove. It changes nothing, so it needs no
    /// writer lock.
    pub fn plan_collection(store: &Path, keep: usize) -> Result<Collected> {
        let paths = StorePaths::new(store);
        // For its error, if this is no store.
        read_current(&paths)?;
        let (collected, _) = plan(&paths, &Manifest::inspect(&paths)?, keep, None)?;
        Ok(collected)
    }
}
