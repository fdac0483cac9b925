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
    /// The file may be whole, but is of a kind that cannot be used here.
    #[error("{0}")]
    Unsupported(String),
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

/// The segment keeps hashes only, so its n-grams or its words cannot be listed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NotListable(&'static str);

impl NotListable {
    pub(crate) const HASHED_COUNTS: Self =
        Self("the hash layout cannot list its n-grams; build with --counts-layout pef or ef");
    pub(crate) const HASHED_MODEL: Self =
        Self("the hash layout cannot list its n-grams; build with --lm-layout dash, line or trie");
    pub(crate) const KENLM_PROBING: Self = Self(
        "a KenLM probing table keeps only hashes of its n-grams, so it can score but cannot be listed or converted; \
         use the ARPA file that it was made from",
    );
    pub(crate) const WITHOUT_WORDS: Self = Self(
        "this KenLM binary was built without its words (build_binary -v) and keeps only their hashes, so it can score but \
         cannot be listed or converted; use the ARPA file that it was made from",
    );
}
