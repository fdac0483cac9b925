//! Options for opening a store.

use gramstore_segments::file::Loading;

/// A builder for opening a store: how its segments (the files of its model, counts, contexts and vectors) are loaded,
/// and how thoroughly they are checked.
///
/// By default the segments are memory-mapped, pages are read on first use, and only the headers are checked. Finish
/// with [`Self::open`] or [`Self::open_version`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub(crate) loading: Loading,
    pub(crate) verify: bool,
    pub(crate) lock: bool,
}

impl Options {
    /// Sets how a store's segment files are brought into memory. The default is [`Loading::Lazy`].
    pub fn loading(self, loading: Loading) -> Self {
        Self { loading, ..self }
    }

    /// Sets whether opening a store checks every byte of its segment files against their checksums. The default is
    /// `false`.
    ///
    /// A version that [`Store::refresh`](crate::Store::refresh) switches to is always checked.
    pub fn verify(self, verify: bool) -> Self {
        Self { verify, ..self }
    }

    /// Sets whether a store's memory-mapped segment files are locked in memory, so that they are never paged out. The
    /// default is `false`.
    ///
    /// Opening fails if the process is not allowed to lock that much memory.
    pub fn lock_in_memory(self, lock: bool) -> Self {
        Self { lock, ..self }
    }
}
