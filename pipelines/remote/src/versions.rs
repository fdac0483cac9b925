//! Reads the versions of a remote, which uses the same file names as a store on disk.

use anyhow::{Result, bail};
use gramstore_schemas::descriptor::{Descriptor, DescriptorError, FORMAT, Segment, SegmentKind};
use gramstore_schemas::paths::{CURRENT, StorePaths};

use crate::failure::ObjectUnavailable;
use crate::remote::{Object, Remote};

pub(crate) fn descriptor_name(version: u64) -> String {
    StorePaths::new("").descriptor(version).display().to_string()
}

pub(crate) fn segment_name(kind: SegmentKind, segment: &Segment) -> String {
    StorePaths::new("").segment(kind, segment).display().to_string()
}

/// Whether a store version's descriptor file on a remote is missing, damaged or intact. A failed request, or a
/// descriptor from a later release, is an error instead.
pub(crate) enum DescriptorState {
    Missing,
    Damaged(String),
    Intact(Descriptor),
}

impl DescriptorState {
    pub(crate) fn read(remote: &Remote, version: u64) -> Result<Self> {
        let name = descriptor_name(version);
        let Some(json) = remote.read(&name)? else { return Ok(Self::Missing) };
        match Descriptor::from_json(&json.content) {
            Ok(descriptor) if descriptor.version == version => Ok(Self::Intact(descriptor)),
            Ok(other) => Ok(Self::Damaged(format!("it describes version {}", other.version))),
            Err(DescriptorError::Damaged(cause)) => Ok(Self::Damaged(cause)),
            Err(DescriptorError::Newer { found }) => {
                bail!("{}: it has format {found}, and this release reads up to format {FORMAT}", remote.name(&name))
            }
        }
    }

    /// Returns the store version's descriptor that was read from a remote if it is intact, or an error saying that it
    /// is missing or damaged.
    pub(crate) fn into_descriptor(self, remote: &Remote, version: u64) -> Result<Descriptor> {
        match self {
            Self::Missing => Err(ObjectUnavailable(format!("{} has no version {version}", remote.name(""))).into()),
            Self::Damaged(cause) => bail!("{}: {cause}", remote.name(&descriptor_name(version))),
            Self::Intact(descriptor) => Ok(descriptor),
        }
    }
}

/// Downloads the descriptor of a store version from a remote. Fails if it is missing or damaged.
pub fn fetch_descriptor(remote: &Remote, version: u64) -> Result<Descriptor> {
    DescriptorState::read(remote, version)?.into_descriptor(remote, version)
}

/// Parses the number of the published store version in a remote's `CURRENT`.
pub(crate) fn parse_current(remote: &Remote, current: &Object) -> Result<u64> {
    let Ok(version) = String::from_utf8_lossy(&current.content).trim_end().parse() else {
        bail!("{}: expected a version number", remote.name(CURRENT));
    };
    Ok(version)
}

pub(crate) fn published_version(remote: &Remote) -> Result<u64> {
    let Some(current) = remote.read(CURRENT)? else {
        bail!("{} has no published version; gramstore push makes one", remote.name(""));
    };
    parse_current(remote, &current)
}

/// Returns whether the store version `current`, which a push or pull is about to replace, belongs to the same store as
/// the incoming version `new`.
///
/// Versions that record no lineage each count as their own, so it is also enough that the source has `current` too. The
/// callback `at_source` returns the source's descriptor with the number of `current`.
pub(crate) fn is_same_store(
    current: &Descriptor,
    new: &Descriptor,
    at_source: impl FnOnce() -> Result<Option<Descriptor>>,
) -> Result<bool> {
    Ok(current.lineage() == new.lineage() || at_source()?.as_ref() == Some(current))
}
