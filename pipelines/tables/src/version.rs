//! The store version that SQL tables are read from.

use std::path::PathBuf;
use std::sync::Arc;

use gramstore_reader::Snapshot;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::paths::StorePaths;

/// One version of a store, from which SQL tables are opened.
#[derive(Clone)]
pub struct Version {
    pub store: PathBuf,
    pub snapshot: Arc<Snapshot>,
    /// For each input of the store version, the folder of Parquet files that hold its parsed rows, in the order of the
    /// descriptor's inputs.
    pub staged: Vec<PathBuf>,
    /// Whether the tables `versions`, `segments` and `shards` list all versions of the store, or only this one.
    pub lists_all_versions: bool,
}

impl Version {
    pub fn new(store: PathBuf, snapshot: Arc<Snapshot>) -> Self {
        let staging = StorePaths::new(&store).staging();
        let staged = snapshot.descriptor().inputs.iter().map(|input| staging.join(&input.staged)).collect();
        Self { store, snapshot, staged, lists_all_versions: false }
    }
}
