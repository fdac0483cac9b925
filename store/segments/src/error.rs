//! What can go wrong in opening, building and querying a segment.

use std::io;

/// Why a file cannot be used as a segment.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// The file cannot be opened or mapped.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A later release wrote the file.
    #[error("written in format {found}, but this release reads up to format {supported}; upgrade gramstore")]
    Newer {
        /// The format version of the file.
        found: u32,
        /// The latest format version that this release reads.
        supported: u32,
    },
    /// The bytes are not those that were written.
    #[error("damaged: {0}")]
    Damaged(String),
}

/// Fails with [`FormatError::Damaged`] unless `holds`.
pub(crate) fn ensure(holds: bool, otherwise: &str) -> Result<(), FormatError> {
    if holds { Ok(()) } else { Err(FormatError::Damaged(otherwise.to_owned())) }
}

/// Why a segment could not be built.
#[derive(Debug, thiserror::Error)]
pub enum BuildError {
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The hash seed does not suit the keys; another seed will.
    #[error("no hash seed separates the keys")]
    Collision,
    /// The layout needs suffixes that the n-grams lack; add them as blanks.
    #[error("the n-grams are not closed under suffix")]
    MissingSuffix,
    #[error("{0}")]
    Limit(String),
}

/// The segment's layout keeps hashes only, so its n-grams cannot be listed.
#[derive(Debug, thiserror::Error)]
#[error("the hash layout cannot list its n-grams; build with {remedy}")]
pub struct NotListable {
    pub(crate) remedy: &'static str,
}
