//! Describes the store's versions and segments, without revealing the paths of its inputs.

use std::path::Path;

use gramstore_reader::internal::{SnapshotInternals, none_if_damaged, read_descriptor, versions_on_disk};
use gramstore_reader::{Error, FormatError, Snapshot};
use gramstore_schemas::paths::StorePaths;

use crate::error::Result;
use crate::messages::{Segment, Version};

/// Returns a store's latest versions, up to a given number, oldest first. Omits any that is garbage-collected
/// meanwhile, damaged or in a newer format.
pub(crate) fn versions(store: &Path, limit: usize) -> Result<Vec<Version>> {
    // A model file has no history.
    if !store.is_dir() {
        return Ok(Vec::new());
    }
    let paths = StorePaths::new(store);
    let numbers = versions_on_disk(&paths)?;
    let latest = &numbers[numbers.len().saturating_sub(limit)..];
    let descriptors = latest.iter().filter_map(|&version| match read_descriptor(&paths, version) {
        Err(Error::File { cause: FormatError::Newer { .. }, .. }) => None,
        read => none_if_damaged(read).transpose(),
    });
    let versions = descriptors.collect::<Result<Vec<_>, _>>()?.into_iter().map(|descriptor| Version {
        version: descriptor.version,
        segments: descriptor.segments.keys().map(|kind| kind.name()).collect(),
        bytes: descriptor.segments.values().map(|segment| segment.bytes).sum(),
        created: descriptor.created,
    });
    Ok(versions.collect())
}

pub(crate) fn segments(snapshot: &Snapshot) -> Vec<Segment> {
    let segments = snapshot.descriptor().segments.iter().map(|(&kind, segment)| Segment {
        kind: kind.name(),
        bytes: segment.bytes,
        ngrams: snapshot.ngram_counts(kind).to_vec(),
        components: snapshot.files()[&kind].components(),
    });
    segments.collect()
}
