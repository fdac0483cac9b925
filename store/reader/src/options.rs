//! The choices that segments are opened with.

use gramstore_segments::file::Loading;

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
}
