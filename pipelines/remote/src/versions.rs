//! Reading which versions the other side has. It has the same names as a store on disk.

use anyhow::{Result, bail};
use gramstore_schemas::descriptor::{Descriptor, FORMAT, Segment, SegmentKind, Unreadable};
use gramstore_schemas::paths::{CURRENT, StorePaths};

use crate::failure::Gone;
use crate::place::{Object, Place};

pub(crate) fn descriptor_name(version: u64) -> String {
    StorePaths::new("").descriptor(version).display().to_string()
}

pub(crate) fn segment_name(kind: SegmentKind, segment: &Segment) -> String {
    StorePaths::new("").segment(kind, segment).display().to_string()
}

/// What is under the number of a version. A failure to read it is none of these, and nor is a later release's descriptor.
pub(crate) enum Described {
    Missing,
    Damaged(String),
    Whole(Descriptor),
}

impl Described {
    pub(crate) fn read(place: &Place, version: u64) -> Result<Self> {
        let name = descriptor_name(version);
        let Some(json) = place.read(&name)? else { return Ok(Self::Missing) };
        match Descriptor::from_json(&json.content) {
            Ok(descriptor) if descriptor.version == version => Ok(Self::Whole(descriptor)),
            Ok(other) => Ok(Self::Damaged(format!("it describes version {}", other.version))),
            Err(Unreadable::Damaged(cause)) => Ok(Self::Damaged(cause)),
            Err(Unreadable::Newer { found }) => {
                bail!("{}: it has format {found}, and this release reads up to format {FORMAT}", place.name(&name))
            }
        }
    }

    /// Fails unless it is whole.
    pub(crate) fn whole(self, place: &Place, version: u64) -> Result<Descriptor> {
        match self {
            Self::Missing => Err(Gone(format!("{} has no version {version}", place.name(""))).into()),
            Self::Damaged(cause) => bail!("{}: {cause}", place.name(&descriptor_name(version))),
            Self::Whole(descriptor) => Ok(descriptor),
        }
    }
}

/// The descriptor of a version there.
pub fn described(place: &Place, version: u64) -> Result<Descriptor> {
    Described::read(place, version)?.whole(place, version)
}

/// The number in a `CURRENT`.
pub(crate) fn number_in(place: &Place, current: &Object) -> Result<u64> {
    let Ok(version) = String::from_utf8_lossy(&current.content).trim_end().parse() else {
        bail!("{}: expected a version number", place.name(CURRENT));
    };
    Ok(version)
}

pub(crate) fn published_version(place: &Place) -> Result<u64> {
    let Some(current) = place.read(CURRENT)? else {
        bail!("{} has no published version; gramstore push makes one", place.name(""));
    };
    number_in(place, &current)
}

/// Whether `current`, which is about to be replaced, is of the same store as `new`. Versions from before lineages were
/// recorded each have their own, so it is enough that the source has `current` too.
pub(crate) fn are_related(
    current: &Descriptor,
    new: &Descriptor,
    at_source: impl FnOnce() -> Result<Option<Descriptor>>,
) -> Result<bool> {
    Ok(current.lineage() == new.lineage() || at_source()?.as_ref() == Some(current))
}
