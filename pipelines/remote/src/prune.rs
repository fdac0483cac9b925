//! Deletes old store versions from a remote copy of the store.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use anyhow::Result;
use gramstore_manifest::Folder;
use gramstore_schemas::paths::StorePaths;

use crate::remote::Remote;
use crate::versions::{descriptor_name, fetch_descriptor, published_version, segment_name};

/// The number of hexadecimal digits in a segment's checksum.
const CHECKSUM_DIGITS: usize = 32;

/// Returns whether an object's `name` has the form `segments/CHECKSUM.KIND` of a pushed segment file. A bucket may hold
/// other people's objects, which must not be deleted.
fn is_segment(name: &str) -> bool {
    let parts = name.strip_prefix("segments/").and_then(|file| file.split_once('.'));
    parts.is_some_and(|(checksum, kind)| {
        let is_checksum = checksum.len() == CHECKSUM_DIGITS && checksum.bytes().all(|digit| digit.is_ascii_hexdigit());
        is_checksum && kind.bytes().all(|letter| letter.is_ascii_lowercase())
    })
}

/// Returns whether `name` is a temporary file left by an unfinished write to a remote that is a folder on disk.
fn is_draft(name: &str) -> bool {
    name.split_once('/').is_some_and(|(_, file)| file.starts_with(Folder::DRAFT_PREFIX))
}

fn version_of(name: &str) -> Option<u64> {
    StorePaths::version_of(Path::new(name)).filter(|&version| descriptor_name(version) == name)
}

/// Deletes all versions from a remote store except the latest ones, whose number is `keep`, and the published one, and
/// then all unused segment files. Returns the numbers of the deleted versions.
///
/// This must not run during a push, whose segments look unused until its descriptor is written.
pub fn prune_versions(remote: &Remote, keep: usize) -> Result<Vec<u64>> {
    let names = [remote.list_names("versions")?, remote.list_names("segments")?].concat();
    let versions: BTreeSet<u64> = names.iter().filter_map(|name| version_of(name)).collect();
    let mut kept: BTreeSet<u64> = versions.iter().rev().take(keep).copied().collect();
    kept.insert(published_version(remote)?);
    let mut used = HashSet::new();
    for &version in &kept {
        used.extend(
            fetch_descriptor(remote, version)?.segments.iter().map(|(&kind, segment)| segment_name(kind, segment)),
        );
    }

    // Delete descriptors first, so that every version with a descriptor is complete even if this is interrupted.
    let removed: Vec<u64> = versions.difference(&kept).copied().collect();
    for &version in &removed {
        remote.remove(&descriptor_name(version))?;
    }
    for name in names.iter().filter(|&name| is_draft(name) || (is_segment(name) && !used.contains(name))) {
        remote.remove(name)?;
    }
    Ok(removed)
}
