//! A version from object storage, where a store has the same names as on disk.

use anyhow::{Context, Result, anyhow, bail, ensure};
use gramstore_manifest::Writer;
use gramstore_reader::internal::{read_current, read_descriptor};
use gramstore_schemas::descriptor::{Descriptor, FORMAT, Segment, SegmentKind, Unreadable};
use gramstore_schemas::paths::StorePaths;

use crate::moved::Moved;
use crate::place::Place;

pub(crate) fn descriptor_name(version: u64) -> String {
    StorePaths::new("").descriptor(version).display().to_string()
}

pub(crate) fn segment_name(kind: SegmentKind, segment: &Segment) -> String {
    StorePaths::new("").segment(kind, segment).display().to_string()
}

fn current_version(place: &Place) -> Result<u64> {
    let Some(text) = place.read("CURRENT")? else {
        bail!("{} has no published version; gramstore push makes one", place.name(""));
    };
    let number = String::from_utf8_lossy(&text).trim_end().parse();
    number.map_err(|_| anyhow!("{}: expected a version number", place.name("CURRENT")))
}

/// The descriptor of a version there, by default the published one.
pub fn published(place: &Place, version: Option<u64>) -> Result<Descriptor> {
    let version = match version {
        Some(version) => version,
        None => current_version(place)?,
    };
    let name = descriptor_name(version);
    let json = place.read(&name)?.with_context(|| format!("{} has no version {version}", place.name("")))?;
    let cause = match Descriptor::from_json(&json) {
        Ok(descriptor) if descriptor.version == version => return Ok(descriptor),
        Ok(other) => format!("it describes version {}", other.version),
        Err(Unreadable::Damaged(cause)) => cause,
        Err(Unreadable::Newer { found }) => {
            format!("it has format {found}, and this release reads up to format {FORMAT}")
        }
    };
    bail!("{}: {cause}", place.name(&name))
}

/// Whether `current`, which is about to be replaced, is of the same store as `new`. Versions from before lineages were
/// recorded each have their own, so it is enough that the source has `current` too.
pub(crate) fn are_related(
    current: &Descriptor,
    new: &Descriptor,
    at_source: impl FnOnce() -> Option<Descriptor>,
) -> bool {
    current.lineage() == new.lineage() || at_source().as_ref() == Some(current)
}

/// Makes a version from [`published`] the current one of the writer's store.
pub fn pull(
    place: &Place,
    descriptor: &Descriptor,
    store: &StorePaths,
    writer: &Writer,
    note: &dyn Fn(&str),
) -> Result<Moved> {
    let version = descriptor.version;
    if let Ok(ours) = read_current(store).and_then(|current| read_descriptor(store, current)) {
        let is_copy = are_related(&ours, descriptor, || published(place, Some(ours.version)).ok());
        ensure!(
            is_copy,
            "{} is not a copy of {}\n  help: pull into a new folder",
            store.root().display(),
            place.name("")
        );
    }
    let has_switched = read_current(store).ok() != Some(version);
    let mut moved = Moved::new(version, has_switched);
    for (kind, segment) in writer.lacking(descriptor)? {
        note(&format!("fetching the {kind} segment"));
        let name = segment_name(kind, segment);
        let file = writer.workspace().join(kind.name());
        place.download(&name, &file)?;
        writer.receive(kind, segment, &file).with_context(|| place.name(&name))?;
        moved.add(segment);
    }
    writer.adopt(descriptor)?;
    Ok(moved)
}
