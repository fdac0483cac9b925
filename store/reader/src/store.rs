//! A store whose snapshot can be swapped while it is being read.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use arc_swap::ArcSwap;
use gramstore_schemas::paths::StorePaths;

use crate::error::Error;
use crate::lone::open_model_file;
use crate::options::Options;
use crate::process_local::ProcessLocal;
use crate::snapshot::{Snapshot, SnapshotInternals};
use crate::versions::{open_published, read_current, read_descriptor};

impl Options {
    /// Opens a store at its published version.
    ///
    /// The path may also be a KenLM binary, or a file from `gramstore export --to model`. That is version 1, and stays so. The
    /// file is mapped, so it must not be written to while it is open, unless it is [copied](crate::Loading::Copy).
    pub fn open(self, path: impl AsRef<Path>) -> Result<Store, Error> {
        // A service may change its working directory later.
        let root = std::path::absolute(&path).map_err(|error| Error::file(path.as_ref(), error))?;
        let paths = StorePaths::new(root);
        if let Some(snapshot) = open_model_file(path.as_ref(), self)? {
            return Ok(Store::serving(None, self, Arc::new(snapshot)));
        }
        let snapshot = self.open_current(&paths)?;
        Ok(Store::serving(Some(paths), self, Arc::new(snapshot)))
    }

    /// Opens one version, published now or earlier.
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

struct Shared {
    /// `None` for a model file.
    paths: Option<StorePaths>,
    options: Options,
    snapshot: ArcSwap<Snapshot>,
    /// Keeps a slow refresh from installing its version over a later one.
    refreshing: ProcessLocal<Mutex<()>>,
}

/// A move from one version to another.
pub(crate) struct Swap {
    pub(crate) from: u64,
    pub(crate) to: u64,
}

/// A store, and the version that is being served from it. Clones share that version.
///
/// A child process may use and drop a store that it inherited through `fork`, whatever the parent's threads were doing.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

impl Store {
    fn serving(paths: Option<StorePaths>, options: Options, snapshot: Arc<Snapshot>) -> Self {
        Self(Arc::new(Shared { paths, options, snapshot: ArcSwap::new(snapshot), refreshing: ProcessLocal::default() }))
    }

    /// Opens a store with the default [`Options`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Options::default().open(path)
    }

    /// The version being served. This takes no lock and never waits for a swap.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.0.snapshot.load_full()
    }

    /// Moves to the published version if that is another, and returns its number. The new version is
    /// opened, verified and thereby warmed first. After an error the old one is still served.
    pub fn refresh(&self) -> Result<Option<u64>, Error> {
        let swap = self.swap_to_published()?;
        Ok(swap.map(|swap| swap.to))
    }

    /// `None` if the published version is being served already.
    pub(crate) fn swap_to_published(&self) -> Result<Option<Swap>, Error> {
        let Some(paths) = self.paths() else { return Ok(None) };
        let refreshing = self.0.refreshing.get();
        let _guard = refreshing.lock().unwrap_or_else(PoisonError::into_inner);
        // The whole descriptor is compared, as a store that was made anew repeats the numbers.
        let published = read_descriptor(paths, read_current(paths)?);
        if published.is_ok_and(|published| &published == self.snapshot().descriptor()) {
            return Ok(None);
        }
        let new = self.0.options.verify(true).open_current(paths)?;
        let to = new.version();
        let old = self.0.snapshot.swap(Arc::new(new));
        Ok(Some(Swap { from: old.version(), to }))
    }

    pub(crate) fn paths(&self) -> Option<&StorePaths> {
        self.0.paths.as_ref()
    }
}

/// Returns a store that serves the same version, and that no follower of a parent process refers to.
pub fn forked(store: &Store) -> Store {
    Store::serving(store.paths().cloned(), store.0.options, store.snapshot())
}
