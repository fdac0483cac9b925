//! Opening a store, and switching its version while queries are running.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use arc_swap::ArcSwap;
use gramstore_schemas::paths::StorePaths;

use crate::error::Error;
use crate::model_file::open_model_file;
use crate::options::Options;
use crate::process_local::ProcessLocal;
use crate::snapshot::{Snapshot, SnapshotInternals};
use crate::versions::{open_published, read_current, read_descriptor};

impl Options {
    /// Opens a store at its published version.
    ///
    /// `path` may also be a KenLM binary, or a file from `gramstore export --to model`. Such a file acts as a store
    /// that stays at version 1. The file is memory-mapped, so it must not be modified while it is open, unless it is
    /// [copied](crate::Loading::Copy) into memory.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Store, Error> {
        // A service may change its working directory later.
        let root = std::path::absolute(&path).map_err(|error| Error::file(path.as_ref(), error))?;
        let paths = StorePaths::new(root);
        if let Some(snapshot) = open_model_file(path.as_ref(), self)? {
            return Ok(Store::new(None, self, Arc::new(snapshot)));
        }
        let snapshot = self.open_current(&paths)?;
        Ok(Store::new(Some(paths), self, Arc::new(snapshot)))
    }

    /// Opens a specific version of a store, which need not be the published one.
    ///
    /// Fails with [`Error::NoSuchVersion`] if the store does not have that version. A model file has only version 1.
    pub fn open_version(self, path: impl AsRef<Path>, version: u64) -> Result<Snapshot, Error> {
        if let Some(snapshot) = open_model_file(path.as_ref(), self)? {
            return if version == snapshot.version() { Ok(snapshot) } else { Err(Error::NoSuchVersion { version }) };
        }
        let paths = StorePaths::new(path.as_ref());
        Snapshot::open(&paths, read_descriptor(&paths, version)?, self)
    }

    fn open_current(self, paths: &StorePaths) -> Result<Snapshot, Error> {
        open_published(paths, |version| self.open_version(paths.root(), version))
    }
}

/// The state that all clones of a [`Store`] share.
struct Shared {
    /// The paths of the store's files, or `None` for a standalone model file.
    paths: Option<StorePaths>,
    options: Options,
    snapshot: ArcSwap<Snapshot>,
    /// A lock held while the store switches to its published version, so that a slow switch cannot install its version
    /// over a later one.
    refreshing: ProcessLocal<Mutex<()>>,
}

/// The numbers of the versions that a store served before and after it switched to a newly published one.
pub(crate) struct Swap {
    pub(crate) from: u64,
    pub(crate) to: u64,
}

/// An open store, which serves one version at a time and can switch to another while queries are running.
///
/// Query it through [`Self::snapshot`]. It switches versions only through [`Self::refresh`] or [`Self::follow`]. Clones
/// are cheap, and all serve the same version.
///
/// A child process may use and drop a store that it inherited through `fork`, whatever the parent's threads were doing.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

impl Store {
    fn new(paths: Option<StorePaths>, options: Options, snapshot: Arc<Snapshot>) -> Self {
        Self(Arc::new(Shared { paths, options, snapshot: ArcSwap::new(snapshot), refreshing: ProcessLocal::default() }))
    }

    /// Opens a store or a model file with the default [`Options`]. See [`Options::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Options::default().open(path)
    }

    /// Returns a snapshot, for queries, of the version that the store now serves. This takes no lock and never waits
    /// for a refresh.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.0.snapshot.load_full()
    }

    /// Switches the store to its published version and returns that version's number, or `None` if it is already being
    /// served.
    ///
    /// The new version is verified before the switch, which also loads it into memory. After an error the old version
    /// is still served.
    pub fn refresh(&self) -> Result<Option<u64>, Error> {
        let swap = self.swap_to_published()?;
        Ok(swap.map(|swap| swap.to))
    }

    /// Switches the store to its published version, and returns the old and new version numbers. Returns `None` if that
    /// version is already being served, or if the store is a model file.
    pub(crate) fn swap_to_published(&self) -> Result<Option<Swap>, Error> {
        let Some(paths) = self.paths() else { return Ok(None) };
        let refreshing = self.0.refreshing.get();
        let _guard = refreshing.lock().unwrap_or_else(PoisonError::into_inner);
        // Compare whole descriptors: a store that was deleted and rebuilt reuses the version numbers.
        let published = read_descriptor(paths, read_current(paths)?);
        if published.is_ok_and(|published| &published == self.snapshot().descriptor()) {
            return Ok(None);
        }
        let new = self.0.options.verify(true).open_current(paths)?;
        let to = new.version();
        let old = self.0.snapshot.swap(Arc::new(new));
        Ok(Some(Swap { from: old.version(), to }))
    }

    /// Returns the paths of the store's files, or `None` for a standalone model file.
    pub(crate) fn paths(&self) -> Option<&StorePaths> {
        self.0.paths.as_ref()
    }
}

/// Returns an independent copy of an open store, for a forked child. It starts on the same version, but shares no state
/// with the parent's polling threads.
pub fn clone_after_fork(store: &Store) -> Store {
    Store::new(store.paths().cloned(), store.0.options, store.snapshot())
}
