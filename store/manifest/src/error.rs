use std::io;
use std::path::{Path, PathBuf};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is held by {holder}\n  help: one writer runs at a time; try again when it has finished", store.display())]
    Busy { store: PathBuf, holder: String },
    #[error("{} is not a store, and not empty: it has {entry:?}\n  help: the first argument is the store; name a new or empty folder", path.display())]
    Foreign { path: PathBuf, entry: String },
    /// The store's RocksDB manifest is missing or damaged. An operating system error while reading it is [`Self::Io`].
    #[error("{}: {cause}\n  help: gramstore repair rebuilds the manifest from the version descriptors", path.display())]
    Manifest { path: PathBuf, cause: String },
    #[error("{}: a later release has written a record that this one cannot read: {cause}\n  help: upgrade gramstore", path.display())]
    LaterRecord { path: PathBuf, cause: String },
    #[error("version {0} is the oldest that the store has, so there is none to roll back to")]
    NothingEarlier(u64),
    #[error(
        "no version is removed while the current one does not open: {0}\n  help: gramstore verify tells which versions are whole"
    )]
    CurrentUnusable(gramstore_reader::Error),
    #[error("no version in {} is whole, so there is nothing to repair from", .0.display())]
    NothingWhole(PathBuf),
    #[error("{} has another version {version}, so it is not a copy of that store\n  help: pull into a new folder", store.display())]
    OtherVersion { store: PathBuf, version: u64 },
    #[error("{0}\n  help: if it fails again, repair the source with gramstore push --verify")]
    Received(gramstore_reader::FormatError),
    #[error(transparent)]
    Read(#[from] gramstore_reader::Error),
}

/// An extension of `io::Result` that adds to its error the path of the file that the operation failed on.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::Io { path: path.to_owned(), cause })
    }
}
