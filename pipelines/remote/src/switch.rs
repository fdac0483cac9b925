//! The last step of a push: changing `CURRENT` by compare-and-swap.

use anyhow::{Result, ensure};
use gramstore_manifest::Swapped;
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::CURRENT;

use crate::failure::ObjectUnavailable;
use crate::remote::{Backend, Object, Remote};
use crate::versions::{descriptor_name, fetch_descriptor, parse_current};

/// An ETag that matches no object, for testing whether the server checks `If-Match`.
const MISMATCHED_ETAG: &str = "\"00000000000000000000000000000000\"";
/// How many times in a row a server may refuse a conditional write of an unchanged `CURRENT` file, before it is assumed
/// not to support conditions. A single refusal may come from two other pushes that changed the file and changed it
/// back.
const MAX_SPURIOUS_REFUSALS: usize = 3;

/// Publishes an uploaded version on a remote, by updating `CURRENT`.
pub(crate) struct Switch<'a> {
    pub(crate) remote: &'a Remote,
    /// The descriptor of the version that the push is about to publish. It and all of its segments are already on the
    /// remote.
    pub(crate) descriptor: &'a Descriptor,
    /// A callback that fails unless a version published by a concurrent push belongs to the same store as the version
    /// being pushed.
    pub(crate) check_same_store: &'a dyn Fn(&Descriptor) -> Result<()>,
    pub(crate) note: &'a dyn Fn(&str),
}

impl Switch<'_> {
    /// Publishes the pushed store version by writing its number to the remote's `CURRENT` file. The argument `seen` is
    /// that file when the push began. The version in `seen` may be replaced even if it is newer, but a newer one from a
    /// concurrent push may not.
    pub(crate) fn run(&self, mut seen: Option<Object>) -> Result<()> {
        let remote = self.remote;
        let content = format!("{}\n", self.descriptor.version);
        let mut spurious_refusals = 0;
        loop {
            let can_swap = seen.is_none() || self.supports_conditional_writes()?;
            let swapped = if can_swap { remote.swap(CURRENT, seen.as_ref(), &content)? } else { Swapped::Unsupported };
            if swapped == Swapped::Written {
                return Ok(());
            }
            let found = remote.read(CURRENT)?;
            if found.as_ref().is_some_and(|found| found.content == content.as_bytes()) {
                return remote.make_durable(CURRENT);
            }
            if let Some(found) = &found
                && seen.as_ref().is_none_or(|seen| seen.content != found.content)
            {
                self.check_is_older(found)?;
            }
            spurious_refusals = if found == seen { spurious_refusals + 1 } else { 0 };
            if swapped == Swapped::Unsupported || spurious_refusals == MAX_SPURIOUS_REFUSALS {
                self.warn_of_races()?;
                return remote.write(CURRENT, &content);
            }
            seen = found;
        }
    }

    /// Returns whether the remote enforces `If-Match`, which some servers ignore. The test is a write that should be
    /// refused, and that changes no byte if it is accepted.
    fn supports_conditional_writes(&self) -> Result<bool> {
        if let Backend::Folder(_) = self.remote.backend()? {
            return Ok(true);
        }
        let mismatched = Object { content: Vec::new(), e_tag: Some(MISMATCHED_ETAG.to_owned()) };
        let name = descriptor_name(self.descriptor.version);
        match self.remote.swap(&name, Some(&mismatched), &self.descriptor.to_json()) {
            // An access policy may forbid overwriting descriptors, which does not mean that conditions are unsupported.
            Err(error) if error.is::<ObjectUnavailable>() => Ok(true),
            swapped => Ok(swapped? == Swapped::Refused),
        }
    }

    /// Fails unless the version that a concurrent push wrote to `CURRENT` is older than the one being pushed, and
    /// belongs to the same store.
    fn check_is_older(&self, found: &Object) -> Result<()> {
        let theirs = parse_current(self.remote, found)?;
        let ours = self.descriptor.version;
        ensure!(
            theirs < ours,
            "{} publishes version {theirs}, which another push wrote meanwhile, so version {ours} was not published\n  \
             help: to go back to version {ours} anyway, push again",
            self.remote.name("")
        );
        (self.check_same_store)(&fetch_descriptor(self.remote, theirs)?)
    }

    fn warn_of_races(&self) -> Result<()> {
        let cause = match self.remote.backend()? {
            Backend::Bucket(_) => "the server does not support If-Match",
            Backend::Folder(_) => "the file system has no locks",
        };
        (self.note)(&format!("warning: {cause}, so concurrent pushes may leave the older version published"));
        Ok(())
    }
}
