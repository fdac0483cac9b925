//! Exclusive write access to a store, and recovery from a previous writer's crash.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gramstore_reader::Options;
use gramstore_reader::internal::{SnapshotInternals, is_damage, read_current, versions_on_disk};
use gramstore_schemas::paths::StorePaths;

use crate::disk::{Disk, Durability, RealDisk, Step, list};
use crate::error::{Error, Result};
use crate::lock::{Access, lock_for_writing, lock_manifest};
use crate::manifest::{Changes, Contents, Manifest};
use crate::opening::exists;

/// Exclusive write access to a store, held through its writer lock.
pub struct Writer {
    pub(crate) paths: StorePaths,
    pub(crate) disk: Arc<dyn Disk>,
    /// The number under which the manifest records this writer's build, or `None` before [`Self::begin`].
    pub(crate) run: Option<usize>,
    pub(crate) lock: Arc<File>,
}

impl Writer {
    /// Opens a store for writing, creating it if needed. The text `purpose` appears in the error of any other writer
    /// that finds the store locked.
    pub fn create(store: &Path, purpose: &str) -> Result<Self> {
        Self::create_on(Arc::new(RealDisk), store, purpose)
    }

    /// Opens an existing store for writing. The text `purpose` appears in the error of any other writer that finds the
    /// store locked.
    pub fn open(store: &Path, purpose: &str) -> Result<Self> {
        Self::open_on(Arc::new(RealDisk), store, purpose)
    }

    pub(crate) fn create_on(disk: Arc<dyn Disk>, store: &Path, purpose: &str) -> Result<Self> {
        let paths = StorePaths::new(store);
        check_is_not_foreign(&paths)?;
        disk.run(Step::CreateFolder(store))?;
        let writer = Self::lock(disk, paths, purpose)?;
        writer.recover()?;
        Ok(writer)
    }

    pub(crate) fn open_on(disk: Arc<dyn Disk>, store: &Path, purpose: &str) -> Result<Self> {
        let writer = Self::lock_existing(disk, store, purpose)?;
        writer.recover()?;
        Ok(writer)
    }

    pub(crate) fn lock_existing(disk: Arc<dyn Disk>, store: &Path, purpose: &str) -> Result<Self> {
        let paths = StorePaths::new(store);
        if !paths.versions().is_dir() || !paths.segments().is_dir() {
            // For its error, which says that this is no store.
            read_current(&paths)?;
        }
        Self::lock(disk, paths, purpose)
    }

    fn lock(disk: Arc<dyn Disk>, paths: StorePaths, purpose: &str) -> Result<Self> {
        let lock = lock_for_writing(&paths, purpose)?;
        let writer = Self { paths, disk, run: None, lock: Arc::new(lock) };
        writer.disk.run(Step::Remove(&writer.paths.unfinished()))?;
        Ok(writer)
    }

    pub(crate) fn create_folders(&self) -> Result<()> {
        let folders = [self.paths.unfinished(), self.paths.versions(), self.paths.segments(), self.paths.staging()];
        folders.iter().try_for_each(|folder| self.disk.run(Step::CreateFolder(folder)))
    }

    /// Returns the store's folder for unfinished files. It is removed when the writer is dropped.
    pub fn workspace(&self) -> PathBuf {
        self.paths.unfinished()
    }

    /// Recovers the store from an earlier writer's crash: finishes a publish or a rollback that the manifest has
    /// committed, and discards one that it has not.
    pub(crate) fn recover(&self) -> Result<()> {
        self.create_folders()?;
        if !exists(&self.paths.manifest())? {
            self.create_manifest()?;
        }
        let manifest = Manifest::open(&self.paths)?;
        let published = match read_current(&self.paths) {
            Err(gramstore_reader::Error::NotAStore { .. }) => None,
            Err(error) if is_damage(&error) => return Err(manifest.error(error)),
            published => Some(published?),
        };
        let latest = manifest.latest()?;
        let described = versions_on_disk(&self.paths)?;
        // A crash leaves at most the next version's descriptor, and never publishes it. Anything more means
        // that the manifest has lost writes, and what it does not know must not be thrown away.
        let unknown_published = published.filter(|&version| version > latest);
        let unknown_described = described.into_iter().find(|&version| version > latest + 1);
        if let Some(unknown) = unknown_published.or(unknown_described) {
            return Err(manifest.error(format!("it does not know version {unknown}")));
        }
        if let Some(current) = manifest.unfinished_switch(published)? {
            self.finish_switch(&manifest, current)?;
        }
        self.disk.run(Step::Remove(&self.paths.descriptor(latest + 1)))
    }

    /// Creates the manifest of a new store, or of a store that was copied without it. Fails on a damaged version:
    /// dropping it or choosing another is left to [`Self::repair`], which reports that to the user.
    fn create_manifest(&self) -> Result<()> {
        let paths = &self.paths;
        let refuse = |what: &str, error| match is_damage(&error) {
            true => Error::Manifest { path: paths.manifest(), cause: format!("it is missing, and {what}{error}") },
            false => Error::Read(error),
        };
        let described = versions_on_disk(paths)?;
        let mut contents = Contents::default();
        if !described.is_empty() || exists(&paths.current())? {
            contents.current = Some(read_current(paths).map_err(|error| refuse("", error))?);
        }
        for version in described.into_iter().chain(contents.current) {
            let opened = Options::default().open_version(paths.root(), version);
            let snapshot = opened.map_err(|error| refuse(&format!("version {version} is not whole: "), error))?;
            contents.versions.push(snapshot.descriptor().clone());
            contents.latest = contents.latest.max(version);
        }
        self.replace_manifest(&contents)
    }

    pub(crate) fn replace_manifest(&self, contents: &Contents) -> Result<()> {
        let paths = &self.paths;
        // Built aside and renamed, so that a crash leaves a whole manifest or none.
        let draft = self.workspace().join("manifest");
        Manifest::create(paths, draft.clone())?.commit(&*self.disk, &Changes::from_contents(contents))?;
        let _inspectors_wait = lock_manifest(paths, Access::Write)?;
        let old = self.workspace().join("old-manifest");
        if exists(&paths.manifest())? {
            self.disk.run(Step::Rename(&paths.manifest(), &old))?;
        }
        if let Err(error) = self.disk.run(Step::Rename(&draft, &paths.manifest())) {
            // Otherwise the old one, if there is any, would go with the workspace.
            let _ = self.disk.run(Step::Rename(&old, &paths.manifest()));
            return Err(error);
        }
        // The store's folders must last before anything is published into them, and so must its own name.
        self.disk.run(Step::Sync(paths.root()))?;
        self.disk.run(Step::SyncName(paths.root()))
    }

    /// Commits a batch of changes to the manifest with a given version as the store's current one, and then writes that
    /// number to the `CURRENT` file so that readers see it.
    pub(crate) fn commit_and_switch(&self, manifest: &Manifest, changes: &mut Changes, version: u64) -> Result<()> {
        manifest.commit(&*self.disk, changes.set_current(version).set_pending(true))?;
        self.finish_switch(manifest, version)
    }

    fn finish_switch(&self, manifest: &Manifest, version: u64) -> Result<()> {
        self.switch_to(version)?;
        // The switch is done. If this write fails or is lost, `CURRENT` agrees with the manifest all the same.
        let _ = manifest.write(&*self.disk, Changes::default().set_pending(false), Durability::Unsynced);
        Ok(())
    }

    pub(crate) fn switch_to(&self, version: u64) -> Result<()> {
        let draft = self.workspace().join("CURRENT");
        self.disk.run(Step::Write(&draft, format!("{version}\n").as_bytes()))?;
        self.disk.install(&draft, &self.paths.current())?;
        // Without this the rename may not survive a power cut.
        self.disk.run(Step::Sync(self.paths.root()))
    }
}

/// Fails if the folder is not a store and holds other files. A writer clears `tmp/` and `gc` clears `staging/`, so a
/// user's own folder must not become a store.
fn check_is_not_foreign(paths: &StorePaths) -> Result<()> {
    if paths.writer_lock().exists() || paths.current().exists() {
        return Ok(());
    }
    let entries = list(paths.root())?;
    let mut names = entries.iter().filter_map(|entry| entry.file_name());
    match names.find(|&name| name != "lost+found" && !name.as_encoded_bytes().starts_with(b".")) {
        None => Ok(()),
        // Another writer has begun to make the store since the first look.
        Some(_) if paths.writer_lock().exists() => Ok(()),
        Some(name) => Err(Error::Foreign { path: paths.root().to_owned(), entry: name.display().to_string() }),
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        // What this fails to remove, the next writer does.
        let _ = self.disk.run(Step::Remove(&self.paths.unfinished()));
    }
}
