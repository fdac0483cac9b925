//! The errors of opening, building and querying a segment (a store's file of a model, counts, contexts or vectors).

use std::io;

/// The reason why a file cannot be opened as a segment (a store's memory-mapped model, counts, contexts or vectors).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// The file cannot be opened or mapped.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file has a newer format than this release can read.
    #[error("written in format {found}, but this release reads up to format {supported}; upgrade gramstore")]
    Newer {
        /// The segment format version that is recorded in the header of the file being opened.
        found: u32,
        /// The latest version of the segment file format that this release reads.
        supported: u32,
    },
    /// The file is corrupt or truncated. The string says which check failed.
    #[error("damaged: {0}")]
    Damaged(String),
    /// The file may be intact, but is of a kind that cannot be used here. The string says why.
    #[error("{0}")]
    Unsupported(String),
}

/// Returns [`FormatError::Damaged`] with `message` if `condition` is false.
pub(crate) fn ensure(condition: bool, message: &str) -> Result<(), FormatError> {
    if condition { Ok(()) } else { Err(FormatError::Damaged(message.to_owned())) }
}

/// Why a segment (a store's file of a model, counts, contexts or vectors) could not be built.
#[derive(Debug, thiserror::Error)]
pub enum BuildError {
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The keys of a hash table collide under the current seed, so the table must be built again with another seed.
    #[error("no hash seed separates the keys")]
    Collision,
    /// The chosen layout needs the suffix of every n-gram to be an n-gram too, and some are missing. Add them as blank
    /// entries (placeholders without a value) and retry.
    #[error("the n-grams are not closed under suffix")]
    MissingSuffix,
    /// The input exceeds a limit of the format of a store's segment files. The string says which.
    #[error("{0}")]
    Limit(String),
}

/// The error for a query that must list n-grams or words, on a model or counts file that stores only their hashes.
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
        "this KenLM binary was built without its words (build_binary -v) and keeps only their hashes, so it can \
         score but cannot be listed or converted; use the ARPA file that it was made from",
    );
}
