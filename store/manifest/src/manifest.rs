//! The RocksDB manifest. Values are JSON, and numbers in keys have 20 digits.
//!
//! | key              | value                                                 |
//! |------------------|-------------------------------------------------------|
//! | `current`        | the version that `CURRENT` names, or is about to      |
//! | `pending`        | whether `CURRENT` may have yet to follow `current`    |
//! | `latest`         | the highest version number ever given out             |
//! | `version/N`      | the descriptor of a kept version                      |
//! | `segment/FILE/N` | version N uses this segment; the value is its size    |
//! | `shard/FOLDER/N` | version N was built from this staged shard; its input |
//! | `run/N`          | a [`Run`]                                             |

use std::fs::File;
use std::path::PathBuf;

use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;
use rocksdb::{
    BottommostLevelCompaction, CompactOptions, DB, Direction, IteratorMode, LogLevel, Options, WriteBatch, WriteOptions,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::disk::{Disk, Durability};
use crate::error::{Error, Result};
use crate::lock::{Access, lock_manifest};
use crate::opening::{check_is_readable, exists, from_rocksdb};
use crate::run::Run;

/// The number of SST files above which the RocksDB manifest is compacted when it is opened for writing. Each opening
/// flushes the last write to a new SST file.
const MAX_TABLES: usize = 16;

/// A store's RocksDB database of versions and build records, open and locked. It is held only briefly, so that other
/// processes can read it during a build.
pub(crate) struct Manifest {
    // Declared before the lock, so that it is closed first.
    database: DB,
    folder: PathBuf,
    lock: File,
}

/// Everything needed to fill a store's manifest: the kept versions, the current and the highest version number, and the
/// build records.
#[derive(Default)]
pub(crate) struct Contents {
    pub(crate) versions: Vec<Descriptor>,
    pub(crate) current: Option<u64>,
    pub(crate) latest: u64,
    pub(crate) runs: Vec<Run>,
}

/// An atomic batch of changes to the manifest. Each is a key and its new value, or `None` to delete the key.
#[derive(Default)]
pub(crate) struct Changes(Vec<(String, Option<Vec<u8>>)>);

impl Changes {
    /// Returns the changes that fill an empty manifest with the given contents.
    pub(crate) fn from_contents(contents: &Contents) -> Self {
        let mut changes = Self::default();
        for descriptor in &contents.versions {
            changes.add_version(descriptor);
        }
        changes.set_latest(contents.latest);
        for (run, number) in contents.runs.iter().zip(1..) {
            changes.add_run(number, run);
        }
        if let Some(current) = contents.current {
            changes.set_current(current);
        }
        changes
    }

    fn batch(&self) -> WriteBatch {
        let mut batch = WriteBatch::default();
        for (key, value) in &self.0 {
            match value {
                Some(value) => batch.put(key, value),
                None => batch.delete(key),
            }
        }
        batch
    }

    fn put(&mut self, key: impl Into<String>, value: &impl Serialize) -> &mut Self {
        self.0.push((key.into(), Some(serde_json::to_vec(value).expect("all keys are strings"))));
        self
    }

    pub(crate) fn set_current(&mut self, version: u64) -> &mut Self {
        self.put("current", &version)
    }

    pub(crate) fn set_pending(&mut self, is_pending: bool) -> &mut Self {
        self.put("pending", &is_pending)
    }

    pub(crate) fn set_latest(&mut self, version: u64) -> &mut Self {
        self.put("latest", &version)
    }

    pub(crate) fn add_version(&mut self, descriptor: &Descriptor) -> &mut Self {
        let version = descriptor.version;
        for (&kind, segment) in &descriptor.segments {
            self.put(format!("segment/{}/{version:020}", segment.file_name(kind)), &segment.bytes);
        }
        for input in &descriptor.inputs {
            self.put(format!("shard/{}/{version:020}", input.staged), input);
        }
        self.put(format!("version/{version:020}"), descriptor)
    }

    pub(crate) fn remove_version(&mut self, descriptor: &Descriptor) -> &mut Self {
        let mut added = Self::default();
        added.add_version(descriptor);
        self.0.extend(added.0.into_iter().map(|(key, _)| (key, None)));
        self
    }

    pub(crate) fn add_run(&mut self, number: usize, run: &Run) -> &mut Self {
        self.put(format!("run/{number:020}"), run)
    }
}

fn options() -> Options {
    let mut options = Options::default();
    options.set_log_level(LogLevel::Warn);
    options.set_keep_log_file_num(1);
    options.set_max_file_opening_threads(1);
    // A merge in the background would replace the files while they are in use, and is mostly cut short by the closing.
    options.set_disable_auto_compactions(true);
    // It holds a few records, and would otherwise reserve 70 MB of disk for its log.
    options.set_write_buffer_size(1 << 20);
    options.set_manifest_preallocation_size(1 << 12);
    options
}

impl Manifest {
    /// Creates an empty RocksDB manifest in the temporary `folder`, which the caller then moves into place in the
    /// store.
    pub(crate) fn create(paths: &StorePaths, folder: PathBuf) -> Result<Self> {
        let mut options = options();
        options.create_if_missing(true);
        Self::with(paths, folder, Access::Write, |folder| DB::open(&options, folder))
    }

    pub(crate) fn open(paths: &StorePaths) -> Result<Self> {
        let manifest = Self::with(paths, paths.manifest(), Access::Write, |folder| DB::open(&options(), folder))?;
        if manifest.database.live_files().is_ok_and(|tables| tables.len() > MAX_TABLES) {
            // By default, tables whose keys do not overlap would only move to another level.
            let mut all = CompactOptions::default();
            all.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
            manifest.database.compact_range_opt::<&[u8], &[u8]>(None, None, &all);
        }
        Ok(manifest)
    }

    /// Opens the store's RocksDB manifest read-only. Fails if it does not exist.
    pub(crate) fn inspect(paths: &StorePaths) -> Result<Self> {
        // RocksDB would create the folder even for reading, and an empty one passes for a damaged manifest.
        if !exists(&paths.manifest())? {
            return Err(Error::Manifest { path: paths.manifest(), cause: "it is missing".to_owned() });
        }
        Self::with(paths, paths.manifest(), Access::Read, |folder| DB::open_for_read_only(&options(), folder, false))
    }

    fn with(
        paths: &StorePaths,
        folder: PathBuf,
        access: Access,
        open: impl FnOnce(&PathBuf) -> Result<DB, rocksdb::Error>,
    ) -> Result<Self> {
        let lock = lock_manifest(paths, access)?;
        check_is_readable(&folder)?;
        match open(&folder) {
            Ok(database) => Ok(Self { database, folder, lock }),
            Err(error) => Err(from_rocksdb(folder, error)),
        }
    }

    /// Closes the manifest's RocksDB database but returns its lock file, still locked, so that no one else can open it.
    pub(crate) fn into_lock(self) -> File {
        drop(self.database);
        self.lock
    }

    fn unreadable(&self, error: rocksdb::Error) -> Error {
        from_rocksdb(self.folder.clone(), error)
    }

    /// Deserializes a JSON value from the manifest. RocksDB has verified its bytes, so a parse error is attributed to a
    /// later release of gramstore, not to damage.
    fn parse<T: DeserializeOwned>(&self, value: &[u8]) -> Result<T> {
        let later =
            |error: serde_json::Error| Error::LaterRecord { path: self.folder.clone(), cause: error.to_string() };
        serde_json::from_slice(value).map_err(later)
    }

    pub(crate) fn error(&self, cause: impl ToString) -> Error {
        Error::Manifest { path: self.folder.clone(), cause: cause.to_string() }
    }

    /// Returns the manifest's values whose keys start with a given prefix, each with the rest of its key.
    fn scan<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<(String, T)>> {
        let mut found = Vec::new();
        for entry in self.database.iterator(IteratorMode::From(prefix.as_bytes(), Direction::Forward)) {
            let (key, value) = entry.map_err(|error| self.unreadable(error))?;
            let Some(rest) = key.strip_prefix(prefix.as_bytes()) else { break };
            found.push((String::from_utf8_lossy(rest).into_owned(), self.parse(&value)?));
        }
        Ok(found)
    }

    fn values<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<T>> {
        Ok(self.scan(prefix)?.into_iter().map(|(_, value)| value).collect())
    }

    fn is_pending(&self) -> Result<bool> {
        Ok(self.values("pending")?.pop().unwrap_or(false))
    }

    pub(crate) fn current(&self) -> Result<Option<u64>> {
        Ok(self.values("current")?.pop())
    }

    /// Returns the store version that the manifest has committed but a crash kept out of the `CURRENT` file, or `None`
    /// if the two agree. The argument `published` is the version that the file names. Any other disagreement is an
    /// error: the file or the manifest is damaged.
    pub(crate) fn unfinished_switch(&self, published: Option<u64>) -> Result<Option<u64>> {
        match (self.current()?, published) {
            (current, _) if current == published => Ok(None),
            (Some(current), None) => Ok(Some(current)),
            (Some(current), _) if self.is_pending()? => Ok(Some(current)),
            (current, published) => {
                let [current, published] = [current, published]
                    .map(|version| version.map_or("none".to_owned(), |version| version.to_string()));
                Err(self.error(format!("its current version is {current}, but the file CURRENT names {published}")))
            }
        }
    }

    pub(crate) fn latest(&self) -> Result<u64> {
        Ok(self.values("latest")?.pop().unwrap_or(0))
    }

    /// Returns the descriptors of the store versions that the manifest lists, oldest first.
    pub(crate) fn versions(&self) -> Result<Vec<Descriptor>> {
        self.values("version/")
    }

    pub(crate) fn runs(&self) -> Result<Vec<Run>> {
        self.values("run/")
    }

    pub(crate) fn run(&self, number: usize) -> Result<Option<Run>> {
        Ok(self.values(&format!("run/{number:020}"))?.pop())
    }

    pub(crate) fn next_run(&self) -> Result<usize> {
        // The first key after all runs would be `run0`.
        let last = self.database.iterator(IteratorMode::From(b"run0", Direction::Reverse)).next();
        let last = last.transpose().map_err(|error| self.unreadable(error))?;
        let number = last.and_then(|(key, _)| str::from_utf8(key.strip_prefix(b"run/")?).ok()?.parse().ok());
        Ok(number.unwrap_or(0) + 1)
    }

    /// Returns the name of each segment file and parsed input shard that a store version in the manifest uses, with
    /// that version's number.
    pub(crate) fn references(&self) -> Result<Vec<(String, u64)>> {
        let keys = self.scan::<serde::de::IgnoredAny>("segment/")?.into_iter().chain(self.scan("shard/")?);
        let split =
            |key: &str| key.split_once('/').and_then(|(name, version)| Some((name.to_owned(), version.parse().ok()?)));
        keys.map(|(key, _)| split(&key).ok_or_else(|| self.error(format!("malformed key {key:?}")))).collect()
    }

    /// Writes a batch of changes to the RocksDB manifest atomically, and syncs them to disk.
    pub(crate) fn commit(&self, disk: &dyn Disk, changes: &Changes) -> Result<()> {
        self.write(disk, changes, Durability::Synced)
    }

    pub(crate) fn write(&self, disk: &dyn Disk, changes: &Changes, durability: Durability) -> Result<()> {
        disk.commit(&self.folder, durability, &|durability| self.write_batch(changes.batch(), durability))
    }

    fn write_batch(&self, batch: WriteBatch, durability: Durability) -> Result<()> {
        let mut options = WriteOptions::default();
        options.set_sync(durability == Durability::Synced);
        let written = self.database.write_opt(batch, &options);
        written.map_err(|error| Error::Io { path: self.folder.clone(), cause: std::io::Error::other(error) })
    }
}

#[cfg(test)]
mod tests {
    use rocksdb::WaitForCompactOptions;

    use super::*;
    use crate::disk::RealDisk;

    #[test]
    fn tables_are_merged_while_opening_and_at_no_other_time() {
        let store = tempfile::tempdir().unwrap();
        let paths = StorePaths::new(store.path());
        Manifest::create(&paths, paths.manifest())
            .unwrap()
            .commit(&RealDisk, Changes::default().set_latest(0))
            .unwrap();
        for (opening, tables) in (1..).zip((1..=MAX_TABLES).chain([1, 2])) {
            let manifest = Manifest::open(&paths).unwrap();
            manifest.database.wait_for_compact(&WaitForCompactOptions::default()).unwrap();
            assert_eq!(manifest.database.live_files().unwrap().len(), tables, "opening {opening}");
            assert_eq!(manifest.latest().unwrap(), opening - 1);
            manifest.commit(&RealDisk, Changes::default().set_latest(opening)).unwrap();
        }
    }
}
