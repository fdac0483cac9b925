//! A store whose snapshot can be swapped while it is being read.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use arc_swap::ArcSwap;
use gramstore_schemas::paths::StorePaths;

use crate::snapshot::{read_current, read_descriptor};
use crate::{Error, Loading, Snapshot};

/// How to open a store. The default maps lazily and checks only the headers, in constant time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub(crate) loading: Loading,
    pub(crate) verify: bool,
    pub(crate) lock: bool,
}

impl Options {
    /// How segments get into memory.
    pub fn loading(self, loading: Loading) -> Self {
        Self { loading, ..self }
    }

    /// Checks every byte on opening. A version that a store swaps to is always checked.
    pub fn verify(self, verify: bool) -> Self {
        Self { verify, ..self }
    }

    /// Locks the segments in memory, so that they are never paged out. Opening fails if the process may
    /// not lock that much.
    pub fn lock_in_memory(self, lock: bool) -> Self {
        Self { lock, ..self }
    }

    /// Opens a store at its published version.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Store, Error> {
        // A service may change its working directory later.
        let paths = StorePaths::new(std::path::absolute(&path).map_err(|error| Error::file(path.as_ref(), error))?);
        let snapshot = ArcSwap::from_pointee(self.open_current(&paths)?);
        Ok(Store(Arc::new(Shared { paths, options: self, snapshot, refreshing: Mutex::new(()) })))
    }

    /// Opens one version, published now or earlier.
    pub fn open_version(self, path: impl AsRef<Path>, version: u64) -> Result<Snapshot, Error> {
        let paths = StorePaths::new(path.as_ref());
        Snapshot::open(&paths, read_descriptor(&paths, version)?, self)
    }

    fn open_current(self, paths: &StorePaths) -> Result<Snapshot, Error> {
        let mut version = read_current(paths)?;
        loop {
            // Between the two reads a writer may publish again and collect this version.
            match self.open_version(paths.root(), version) {
                Err(error) if std::mem::replace(&mut version, read_current(paths)?) == version => return Err(error),
                Err(_) => {}
                Ok(snapshot) => return Ok(snapshot),
            }
        }
    }
}

struct Shared {
    paths: StorePaths,
    options: Options,
    snapshot: ArcSwap<Snapshot>,
    /// Keeps a slow refresh from installing its version over a later one.
    refreshing: Mutex<()>,
}

/// A store, and the version that is being served from it. Clones share that version.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

impl Store {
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
        Ok(self.swap()?.map(|(_, to)| to))
    }

    /// The same store for a child process, which may have got its parent's lock in the midst of a refresh.
    #[doc(hidden)]
    pub fn forked(&self) -> Self {
        let Shared { paths, options, .. } = &*self.0;
        Self(Arc::new(Shared {
            paths: paths.clone(),
            options: *options,
            snapshot: self.snapshot().into(),
            refreshing: Mutex::new(()),
        }))
    }

    /// The versions before and after, if there was a swap.
    pub(crate) fn swap(&self) -> Result<Option<(u64, u64)>, Error> {
        let _refreshing = self.0.refreshing.lock().unwrap_or_else(PoisonError::into_inner);
        // The whole descriptor is compared, as a store that was made anew repeats the numbers.
        let published = read_descriptor(self.paths(), read_current(self.paths())?);
        if published.is_ok_and(|published| &published == self.snapshot().descriptor()) {
            return Ok(None);
        }
        let snapshot = self.0.options.verify(true).open_current(self.paths())?;
        let to = snapshot.version();
        Ok(Some((self.0.snapshot.swap(Arc::new(snapshot)).version(), to)))
    }

    pub(crate) fn paths(&self) -> &StorePaths {
        &self.0.paths
    }
}
