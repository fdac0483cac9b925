//! Removing old versions from the other side.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use anyhow::Result;
use gramstore_manifest::Folder;
use gramstore_schemas::paths::StorePaths;

use crate::place::Place;
use crate::versions::{described, descriptor_name, published_version, segment_name};

/// The digits of a segment's checksum.
const CHECKSUM_DIGITS: usize = 32;

/// A bucket may have other people's objects in it, so only what a push would have written is removed.
fn is_segment(name: &str) -> bool {
    let parts = name.strip_prefix("segments/").and_then(|file| file.split_once('.'));
    parts.is_some_and(|(checksum, kind)| {
        let is_checksum = checksum.len() == CHECKSUM_DIGITS && checksum.bytes().all(|digit| digit.is_ascii_hexdigit());
        is_checksum && kind.bytes().all(|letter| letter.is_ascii_lowercase())
    })
}

fn is_draft(name: &str) -> bool {
    name.split_once('/').is_some_and(|(_, file)| file.starts_with(Folder::DRAFT_PREFIX))
}

fn version_of(name: &str) -> Option<u64> {
    StorePaths::version_of(Path::new(name)).filter(|&version| descriptor_name(version) == name)
}

/// Removes all but the latest `keep` versions and the published one, and each segment that those do not use. Returns the
/// versions that it has removed. The segments of a push that is under way look unused, so none may be.
pub fn remove_unkept(place: &Place, keep: usize) -> Result<Vec<u64>> {
    let names = [place.names_in("versions")?, place.names_in("segments")?].concat();
    let versions: BTreeSet<u64> = names.iter().filter_map(|name| version_of(name)).collect();
    let mut kept: BTreeSet<u64> = versions.iter().rev().take(keep).copied().collect();
    kept.insert(published_version(place)?);
    let mut used = HashSet::new();
    for &version in &kept {
        used.extend(described(place, version)?.segments.iter().map(|(&kind, segment)| segment_name(kind, segment)));
    }

    // The descriptors go first, so a version that has one is whole whenever this stops.
    let removed: Vec<u64> = versions.difference(&kept).copied().collect();
    for &version in &removed {
        place.remove(&descriptor_name(version))?;
    }
    for name in names.iter().filter(|&name| is_draft(name) || (is_segment(name) && !used.contains(name))) {
        place.remove(name)?;
    }
    Ok(removed)
}
