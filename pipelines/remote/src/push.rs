//! A version to object storage: its segments, then its descriptor, and `CURRENT` last.

use anyhow::{Result, bail, ensure};
use gramstore_reader::Snapshot;
use gramstore_reader::internal::read_descriptor;
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;
use object_store::PutMode;

use crate::pull::{are_related, descriptor_name, published, segment_name};
use crate::{Moved, Place};

/// `snapshot` is a version of `store`. With `rereads`, segments that the other side publishes already are checked too.
pub fn push(
    store: &StorePaths,
    snapshot: &Snapshot,
    place: &Place,
    rereads: bool,
    note: &dyn Fn(&str),
) -> Result<Moved> {
    let descriptor = snapshot.descriptor();
    let (version, name, json) = (descriptor.version, descriptor_name(descriptor.version), descriptor.to_json());
    let check_number = || match place.read(&name)?.map(|theirs| Descriptor::from_json(&theirs)) {
        Some(Ok(theirs)) if theirs != *descriptor => {
            bail!(
                "{} has another version {version}, so it is not a copy of this store\n  help: push to a new folder",
                place.name("")
            )
        }
        theirs => Ok(theirs.map(|theirs| theirs.is_ok())),
    };
    let is_described = check_number()?;
    let theirs = match place.head("CURRENT")?.map(|_| published(place, None)).transpose() {
        Err(error) if !rereads => bail!("{error:#}\n  help: if that is this store's copy, push --verify mends it"),
        theirs => theirs.ok().flatten(),
    };
    if let Some(theirs) = &theirs {
        let is_copy = are_related(theirs, descriptor, || read_descriptor(store, theirs.version).ok());
        ensure!(
            is_copy,
            "{} is not a copy of this store\n  help: push to a new folder, or pull from there into a new store and build in that",
            place.name("")
        );
    }
    let mut moved = Moved { version, has_switched: theirs.as_ref() != Some(descriptor), ..Moved::default() };

    for (&kind, segment) in &descriptor.segments {
        let (file, name) = (store.segment(kind, segment), segment_name(kind, segment));
        // What a published version names was read back before it was published.
        let is_trusted = !rereads
            && theirs
                .iter()
                .filter_map(|theirs| theirs.segments.get(&kind))
                .any(|theirs| theirs.checksum == segment.checksum);
        if is_trusted && place.head(&name)?.is_some_and(|object| object.size == segment.bytes) {
            continue;
        }
        snapshot.verify_segment(kind)?;
        if !place.has_copy(&file, &name)? {
            note(&format!("sending the {kind} segment"));
            place.upload(&file, &name)?;
            ensure!(
                place.has_copy(&file, &name)?,
                "{} differs from what was sent\n  help: push again",
                place.name(&name)
            );
            (moved.segments, moved.bytes) = (moved.segments + 1, moved.bytes + segment.bytes);
        }
    }
    // Of two stores that push the same number at once, only one can create its descriptor.
    if is_described != Some(true)
        && !place.write(&name, json, if is_described.is_some() { PutMode::Overwrite } else { PutMode::Create })?
    {
        check_number()?;
    }
    if moved.has_switched {
        place.write("CURRENT", format!("{version}\n"), PutMode::Overwrite)?;
    }
    Ok(moved)
}
