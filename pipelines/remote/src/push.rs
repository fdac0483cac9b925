//! A version to object storage: its segments, then its descriptor, and `CURRENT` last.

use anyhow::{Result, bail, ensure};
use gramstore_reader::Snapshot;
use gramstore_reader::internal::{SnapshotInternals, read_descriptor};
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;
use object_store::PutMode;

use crate::moved::Moved;
use crate::place::{Place, Put};
use crate::pull::{are_related, descriptor_name, published, segment_name};

/// Which segments of the other side a push reads, to compare them with its own.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadBack {
    /// What the published version names was read back before it was published, and is trusted.
    Unpublished,
    All,
}

/// What the other side has under the number of the version that is pushed.
enum Described {
    Missing,
    Damaged,
    Same,
}

/// `snapshot` is a version of `store`.
pub fn push(
    store: &StorePaths,
    snapshot: &Snapshot,
    place: &Place,
    read_back: ReadBack,
    note: &dyn Fn(&str),
) -> Result<Moved> {
    let descriptor = snapshot.descriptor();
    let described = check_number(place, descriptor)?;
    let theirs = their_current(place, read_back)?;
    if let Some(theirs) = &theirs {
        let is_copy = are_related(theirs, descriptor, || read_descriptor(store, theirs.version).ok());
        ensure!(
            is_copy,
            "{} is not a copy of this store\n  help: push to a new folder, or pull from there into a new store and build in that",
            place.name("")
        );
    }
    let has_switched = theirs.as_ref() != Some(descriptor);
    let mut moved = Moved::new(descriptor.version, has_switched);

    for (&kind, segment) in &descriptor.segments {
        let name = segment_name(kind, segment);
        let their_segment = theirs.as_ref().and_then(|theirs| theirs.segments.get(&kind));
        let is_published = their_segment.is_some_and(|theirs| theirs.checksum == segment.checksum);
        let is_trusted = is_published && read_back == ReadBack::Unpublished;
        if is_trusted && place.head(&name)?.is_some_and(|object| object.size == segment.bytes) {
            continue;
        }
        snapshot.verify_segment(kind)?;
        let file = store.segment(kind, segment);
        if place.has_copy(&file, &name)? {
            continue;
        }
        note(&format!("sending the {kind} segment"));
        place.upload(&file, &name)?;
        ensure!(place.has_copy(&file, &name)?, "{} differs from what was sent\n  help: push again", place.name(&name));
        moved.add(segment);
    }

    match described {
        Described::Missing => write_descriptor(place, descriptor, PutMode::Create)?,
        Described::Damaged => write_descriptor(place, descriptor, PutMode::Overwrite)?,
        Described::Same => {}
    }
    if has_switched {
        place.write("CURRENT", format!("{}\n", descriptor.version), PutMode::Overwrite)?;
    }
    Ok(moved)
}

/// Fails if the other side has another version under the number of this one.
fn check_number(place: &Place, descriptor: &Descriptor) -> Result<Described> {
    let version = descriptor.version;
    let Some(json) = place.read(&descriptor_name(version))? else { return Ok(Described::Missing) };
    match Descriptor::from_json(&json) {
        Err(_) => Ok(Described::Damaged),
        Ok(theirs) if theirs == *descriptor => Ok(Described::Same),
        Ok(_) => bail!(
            "{} has another version {version}, so it is not a copy of this store\n  help: push to a new folder",
            place.name("")
        ),
    }
}

/// The version that the other side publishes. A push that reads all back mends one that cannot be read.
fn their_current(place: &Place, read_back: ReadBack) -> Result<Option<Descriptor>> {
    if place.head("CURRENT")?.is_none() {
        return Ok(None);
    }
    match published(place, None) {
        Ok(theirs) => Ok(Some(theirs)),
        Err(_) if read_back == ReadBack::All => Ok(None),
        Err(error) => bail!("{error:#}\n  help: if that is this store's copy, push --verify mends it"),
    }
}

fn write_descriptor(place: &Place, descriptor: &Descriptor, mode: PutMode) -> Result<()> {
    let put = place.write(&descriptor_name(descriptor.version), descriptor.to_json(), mode)?;
    match put {
        Put::Written => Ok(()),
        // Of two stores that push the same number at once, only one can create its descriptor.
        Put::Exists => check_number(place, descriptor).map(drop),
    }
}
