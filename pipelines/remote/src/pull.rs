//! Copies a version from a remote into a local store.

use anyhow::{Context, Result, ensure};
use gramstore_manifest::Writer;
use gramstore_reader::internal::{none_if_damaged, read_current, read_descriptor};
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;

use crate::failure::ObjectUnavailable;
use crate::remote::Remote;
use crate::summary::TransferSummary;
use crate::versions::{DescriptorState, fetch_descriptor, is_same_store, published_version, segment_name};

/// Calls the closure `action` with the descriptor of the remote's published store version, and returns its result.
///
/// After `CURRENT` is read, a push may publish another version and delete this one. So if an object is missing and
/// `CURRENT` has changed, `action` is called again with the new version.
pub fn with_published<T>(
    remote: &Remote,
    note: &dyn Fn(&str),
    mut action: impl FnMut(Descriptor) -> Result<T>,
) -> Result<T> {
    let mut version = published_version(remote)?;
    loop {
        let error = match fetch_descriptor(remote, version).and_then(&mut action) {
            Err(error) if error.is::<ObjectUnavailable>() => error,
            result => return result,
        };
        let published = published_version(remote)?;
        if published == version {
            return Err(error);
        }
        note(&format!("version {version} has been removed; starting again with version {published}"));
        version = published;
    }
}

/// Fails unless the version `new`, which is being pulled from a remote, belongs to the same store as the local version
/// `ours`.
fn check_same_store(remote: &Remote, store: &StorePaths, ours: &Descriptor, new: &Descriptor) -> Result<()> {
    let at_source = || match DescriptorState::read(remote, ours.version)? {
        DescriptorState::Intact(theirs) => Ok(Some(theirs)),
        DescriptorState::Missing | DescriptorState::Damaged(_) => Ok(None),
    };
    let help = "pull into a new folder";
    let is_related = is_same_store(ours, new, at_source)?;
    ensure!(is_related, "{} is not a copy of {}\n  help: {help}", store.root().display(), remote.name(""));
    Ok(())
}

/// Copies the store version with a given descriptor from a remote into a local store: downloads the segment files that
/// the store lacks, and publishes the version there.
pub fn pull(
    remote: &Remote,
    descriptor: &Descriptor,
    store: &StorePaths,
    writer: &Writer,
    note: &dyn Fn(&str),
) -> Result<TransferSummary> {
    let version = descriptor.version;
    let current = none_if_damaged(read_current(store))?;
    if let Some(current) = current
        && let Some(ours) = none_if_damaged(read_descriptor(store, current))?
    {
        check_same_store(remote, store, &ours, descriptor)?;
    }
    let has_switched = current != Some(version);
    let mut summary = TransferSummary::new(version, has_switched);
    for (kind, segment) in writer.missing_segments(descriptor)? {
        note(&format!("fetching the {kind} segment"));
        let name = segment_name(kind, segment);
        let file = writer.workspace().join(kind.name());
        remote.download(&name, &file)?;
        writer.receive(kind, segment, &file).with_context(|| remote.name(&name))?;
        summary.add(segment);
    }
    writer.adopt(descriptor)?;
    Ok(summary)
}
