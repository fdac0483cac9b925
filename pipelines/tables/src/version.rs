//! The version that tables are read from.

use std::path::PathBuf;
use std::sync::Arc;

use gramstore_reader::Snapshot;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::paths::StorePaths;

/// One version of a store, as tables.
#[derive(Clone)]
pub struct Version {
    pub store: PathBuf,
    pub snapshot: Arc<Snapshot>,
    /// Where the files of each input are, in the order of the descriptor.
    pub staged: Vec<PathBuf>,
    /// Whether `versions`, `segments` and `shards` have the rows of all versions, or of this one alone.
    pub lists_all: bool,
}

impl Version {
    pub fn new(store: PathBuf, snapshot: Arc<Snapshot>) -> Self {
        let staging = StorePaths::new(&store).staging();
        let staged = snapshot.descriptor().inputs.iter().map(|input| staging.join(&input.staged)).collect();
        Self { store, snapshot, staged, lists_all: false }
    }
}
