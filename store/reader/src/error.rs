use std::path::PathBuf;

use gramstore_segments::FormatError;

/// Why a store cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The path is no folder with a published version, and no model file.
    #[error("{} is not a store with a published version; make one with gramstore build", path.display())]
    #[non_exhaustive]
    NotAStore {
        /// The path.
        path: PathBuf,
    },
    /// The version was never published, or has been collected.
    #[error("the store has no version {version}; gramstore versions lists those that it has")]
    #[non_exhaustive]
    NoSuchVersion {
        /// The version that was asked for.
        version: u64,
    },
    /// The version was built without the segment.
    #[error("version {version} has no {segment} segment; build one with --segments")]
    #[non_exhaustive]
    NoSuchSegment {
        /// The version of the snapshot.
        version: u64,
        /// `lm`, `counts`, `contexts` or `vectors`.
        segment: &'static str,
    },
    /// A file of the store, or a model file, is missing, damaged or too new.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: FormatError,
    },
}

impl Error {
    pub(crate) fn file(path: impl Into<PathBuf>, cause: impl Into<FormatError>) -> Self {
        Self::File { path: path.into(), cause: cause.into() }
    }
}
