//! The error type of this crate.

use std::path::PathBuf;

use gramstore_segments::FormatError;

/// An error from opening or verifying a store, or from asking a snapshot for a model, counts, contexts or vectors that
/// it lacks.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The path is neither a store with a published version nor a model file.
    #[error("{} is not a store with a published version; make one with gramstore build", path.display())]
    #[non_exhaustive]
    NotAStore {
        /// The path that was given as a store or a model file, but is neither.
        path: PathBuf,
    },
    /// The requested version was never published, or has been removed by garbage collection.
    #[error("the store has no version {version}; gramstore versions lists those that it has")]
    #[non_exhaustive]
    NoSuchVersion {
        /// The version number that was asked for, which the store does not have.
        version: u64,
    },
    /// The store version was built without the requested segment (file of a model, counts, contexts or vectors).
    #[error("version {version} has no {segment} segment; build one with --segments")]
    #[non_exhaustive]
    NoSuchSegment {
        /// The number of the store version that lacks the requested model, counts, contexts or vectors.
        version: u64,
        /// The name of the segment (memory-mapped file) that a store version lacks: `lm`, `counts`, `contexts` or
        /// `vectors`.
        segment: &'static str,
    },
    /// A file of the store, or a model file, is missing, unreadable, damaged or from a later release.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// The path of the file that caused the error.
        path: PathBuf,
        /// Why the file cannot be used: an I/O error, damage, or a format from a later release.
        cause: FormatError,
    },
}

impl Error {
    pub(crate) fn file(path: impl Into<PathBuf>, cause: impl Into<FormatError>) -> Self {
        Self::File { path: path.into(), cause: cause.into() }
    }
}
