//! The error type of this crate.

use std::path::PathBuf;

use gramstore_segments::FormatError;

/// An error from opening or verifying a store, or from asking a snapshot for a segment.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The path is neither a store with a published version nor a model file.
    #[error("{} is not a store with a published version; make one with gramstore build", path.display())]
    #[non_exhaustive]
    NotAStore {
        /// The path that was to be opened.
        path: PathBuf,
    },
    /// The requested version was never published, or has been removed by garbage collection.
    #[error("the store has no version {version}; gramstore versions lists those that it has")]
    #[non_exhaustive]
    NoSuchVersion {
        /// The version that was asked for.
        version: u64,
    },
    /// The version was built without the requested segment.
    #[error("version {version} has no {segment} segment; build one with --segments")]
    #[non_exhaustive]
    NoSuchSegment {
        /// The version of the snapshot.
        version: u64,
        /// The name of the missing segment: `lm`, `counts`, `contexts` or `vectors`.
        segment: &'static str,
    },
    /// A file of the store, or a model file, is missing, unreadable, damaged or from a later release.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// The path of the file that caused the error.
        path: PathBuf,
        /// What is wrong with the file.
        cause: FormatError,
    },
}

impl Error {
    pub(crate) fn file(path: impl Into<PathBuf>, cause: impl Into<FormatError>) -> Self {
        Self::File { path: path.into(), cause: cause.into() }
    }
}
