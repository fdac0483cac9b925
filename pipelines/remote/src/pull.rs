//! A version from object storage into a store.

use anyhow::{Context, Result, ensure};
use gramstore_manifest::Writer;
use gramstore_reader::internal::{if_whole, read_current, read_descriptor};
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;

use crate::failure::Gone;
use crate::moved::Moved;
use crate::place::Place;
use crate::versions::{Described, are_related, described, published_version, segment_name};

/// Calls `take` with the published version.
///
/// After `CURRENT` is read, a push may publish again and remove that version. So an object that has gone counts only if the
/// version is still the published one. Otherwise this starts again.
pub fn with_published<T>(
    place: &Place,
    note: &dyn Fn(&str),
    mut take: impl FnMut(Descriptor) -> Result<T>,
) -> Result<T> {
    let mut version = published_version(place)?;
    loop {
        let error = match described(place, version).and_then(&mut take) {
            Err(error) if error.is::<Gone>() => error,
            result => return result,
        };
        let published = published_version(place)?;
        if published == version {
            return Err(error);
        }
        note(&format!("version {version} has been removed; starting again with version {published}"));
        version = published;
    }
}

fn check_is_copy(place: &Place, store: &StorePaths, ours: &Descriptor, new: &Descriptor) -> Result<()> {
    let at_source = || match Described::read(place, ours.version)? {
        Described::Whole(theirs) => Ok(Some(theirs)),
        Described::Missing | Described::Damaged(_) => Ok(None),
    };
    let help = "pull into a new folder";
    let is_copy = are_related(ours, new, at_source)?;
    ensure!(is_copy, "{} is not a copy of {}\n  help: {help}", store.root().display(), place.name(""));
    Ok(())
}

/// Makes a version of the other side the current one of the writer's store.
pub fn pull(
    place: &Place,
    descriptor: &Descriptor,
    store: &StorePaths,
    writer: &Writer,
    note: &dyn Fn(&str),
) -> Result<Moved> {
    let version = descriptor.version;
    let current = if_whole(read_current(store))?;
    if let Some(current) = current
        && let Some(ours) = if_whole(read_descriptor(store, current))?
    {
        check_is_copy(place, store, &ours, descriptor)?;
    }
    let has_switched = current != Some(version);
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
