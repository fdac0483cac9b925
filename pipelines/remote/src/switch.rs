//! The last step of a push: changing `CURRENT` by compare-and-swap.

use anyhow::{Result, ensure};
use gramstore_manifest::Swapped;
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::CURRENT;

use crate::failure::Gone;
use crate::place::{Medium, Object, Place};
use crate::versions::{described, descriptor_name, number_in};

/// The ETag of no object.
const WRONG_TAG: &str = "\"00000000000000000000000000000000\"";
/// A server that so often refuses a condition that holds does not understand it. Once may be two other pushes, there and back.
const MAX_GROUNDLESS_REFUSALS: usize = 3;

pub(crate) struct Switch<'a> {
    pub(crate) place: &'a Place,
    /// It is there already, with all of its segments.
    pub(crate) descriptor: &'a Descriptor,
    /// Fails unless a version that another push has published meanwhile is of the same store.
    pub(crate) check_is_copy: &'a dyn Fn(&Descriptor) -> Result<()>,
    pub(crate) note: &'a dyn Fn(&str),
}

impl Switch<'_> {
    /// `seen` is `CURRENT` as it was when the push began. Whatever version that names, this one may replace it.
    pub(crate) fn run(&self, mut seen: Option<Object>) -> Result<()> {
        let place = self.place;
        let content = format!("{}\n", self.descriptor.version);
        let mut groundless = 0;
        loop {
            let can_swap = seen.is_none() || self.heeds_conditions()?;
            let swapped = if can_swap { place.swap(CURRENT, seen.as_ref(), &content)? } else { Swapped::Unsupported };
            if swapped == Swapped::Written {
                return Ok(());
            }
            let found = place.read(CURRENT)?;
            if found.as_ref().is_some_and(|found| found.content == content.as_bytes()) {
                return place.settle(CURRENT);
            }
            if let Some(found) = &found
                && seen.as_ref().is_none_or(|seen| seen.content != found.content)
            {
                self.check_is_behind(found)?;
            }
            groundless = if found == seen { groundless + 1 } else { 0 };
            if swapped == Swapped::Unsupported || groundless == MAX_GROUNDLESS_REFUSALS {
                self.warn_of_races()?;
                return place.write(CURRENT, &content);
            }
            seen = found;
        }
    }

    /// Some servers take no notice of `If-Match`. This finds out with a write that must be refused, and that changes no
    /// byte if it is not.
    fn heeds_conditions(&self) -> Result<bool> {
        if let Medium::Folder(_) = self.place.medium()? {
            return Ok(true);
        }
        let never = Object { content: Vec::new(), e_tag: Some(WRONG_TAG.to_owned()) };
        let name = descriptor_name(self.descriptor.version);
        match self.place.swap(&name, Some(&never), &self.descriptor.to_json()) {
            // A policy may forbid the replacing of descriptors, which says nothing against the server.
            Err(error) if error.is::<Gone>() => Ok(true),
            swapped => Ok(swapped? == Swapped::Refused),
        }
    }

    fn check_is_behind(&self, found: &Object) -> Result<()> {
        let theirs = number_in(self.place, found)?;
        let ours = self.descriptor.version;
        ensure!(
            theirs < ours,
            "{} publishes version {theirs}, which another push wrote meanwhile, so version {ours} was not published\n  \
             help: to go back to version {ours} all the same, push again",
            self.place.name("")
        );
        (self.check_is_copy)(&described(self.place, theirs)?)
    }

    fn warn_of_races(&self) -> Result<()> {
        let lack = match self.place.medium()? {
            Medium::Bucket(_) => "the server does not support If-Match",
            Medium::Folder(_) => "the file system has no locks",
        };
        (self.note)(&format!("warning: {lack}, so of two pushes at once the older version may stay published"));
        Ok(())
    }
}
