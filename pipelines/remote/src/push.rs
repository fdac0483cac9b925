//! A version to object storage: its segments, then its descriptor, and `CURRENT` last.

use anyhow::{Context, Result, anyhow, bail, ensure};
use gramstore_manifest::Swapped;
use gramstore_reader::Snapshot;
use gramstore_reader::internal::{SnapshotInternals, if_whole, read_descriptor};
use gramstore_schemas::descriptor::{Descriptor, Segment, SegmentKind};
use gramstore_schemas::paths::{CURRENT, StorePaths};

use crate::moved::Moved;
use crate::place::{Object, Place};
use crate::switch::Switch;
use crate::versions::{Described, are_related, descriptor_name, number_in, segment_name};

/// Which segments of the other side a push reads, to compare them with its own.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadBack {
    /// What the published version names was read back before it was published, and is trusted.
    Unpublished,
    All,
}

struct Push<'a> {
    store: &'a StorePaths,
    snapshot: &'a Snapshot,
    place: &'a Place,
    read_back: ReadBack,
    note: &'a dyn Fn(&str),
}

/// `snapshot` is a version of `store`.
pub fn push(
    store: &StorePaths,
    snapshot: &Snapshot,
    place: &Place,
    read_back: ReadBack,
    note: &dyn Fn(&str),
) -> Result<Moved> {
    Push { store, snapshot, place, read_back, note }.run()
}

impl Push<'_> {
    fn run(&self) -> Result<Moved> {
        let Self { place, note, .. } = *self;
        let descriptor = self.snapshot.descriptor();
        let current = place.read(CURRENT)?;
        let described = self.check_number()?;
        let theirs = current.as_ref().map(|current| self.named_by(current)).transpose()?.flatten();
        if let Some(theirs) = &theirs {
            self.check_is_copy(theirs)?;
        }
        if let Some(theirs) = theirs.as_ref().filter(|theirs| theirs.version > descriptor.version) {
            note(&format!("going back from version {} to version {}", theirs.version, descriptor.version));
        }
        let has_switched = theirs.as_ref() != Some(descriptor);
        let mut moved = Moved::new(descriptor.version, has_switched);

        for (&kind, segment) in &descriptor.segments {
            let their_segment = theirs.as_ref().and_then(|theirs| theirs.segments.get(&kind));
            let is_published = their_segment.is_some_and(|theirs| theirs.checksum == segment.checksum);
            if self.is_there(kind, segment, is_published)? {
                place.settle(&segment_name(kind, segment))?;
            } else {
                self.send(kind, segment)?;
                moved.add(segment);
            }
        }
        self.describe(described)?;
        if has_switched {
            Switch { place, descriptor, check_is_copy: &|theirs| self.check_is_copy(theirs), note }.run(current)?;
        } else {
            place.settle(CURRENT)?;
        }
        Ok(moved)
    }

    /// Fails if the other side has another version under the number of this one.
    fn check_number(&self) -> Result<Described> {
        let ours = self.snapshot.descriptor();
        match Described::read(self.place, ours.version)? {
            Described::Whole(theirs) if theirs != *ours => bail!(
                "{} has another version {}, so it is not a copy of this store\n  help: push to a new folder",
                self.place.name(""),
                ours.version
            ),
            described => Ok(described),
        }
    }

    /// The version that the other side publishes. Only a push that reads all back goes on if that is damaged.
    fn named_by(&self, current: &Object) -> Result<Option<Descriptor>> {
        let whole = match number_in(self.place, current) {
            Ok(version) => Described::read(self.place, version)?.whole(self.place, version),
            Err(damage) => Err(damage),
        };
        match whole {
            Ok(theirs) => Ok(Some(theirs)),
            Err(damage) if self.read_back == ReadBack::All => {
                (self.note)(&format!("mending: {damage:#}"));
                Ok(None)
            }
            Err(damage) => Err(anyhow!("{damage:#}\n  help: if that is this store's copy, push --verify mends it")),
        }
    }

    fn check_is_copy(&self, theirs: &Descriptor) -> Result<()> {
        let at_source = || Ok(if_whole(read_descriptor(self.store, theirs.version))?);
        let help = "push to a new folder, or pull from there into a new store and build in that";
        let is_copy = are_related(theirs, self.snapshot.descriptor(), at_source)?;
        ensure!(is_copy, "{} is not a copy of this store\n  help: {help}", self.place.name(""));
        Ok(())
    }

    /// Unless it is trusted, our own segment is verified here, and theirs compared with it.
    fn is_there(&self, kind: SegmentKind, segment: &Segment, is_published: bool) -> Result<bool> {
        let name = segment_name(kind, segment);
        let is_trusted = is_published && self.read_back == ReadBack::Unpublished;
        if is_trusted && self.place.head(&name)?.is_some_and(|object| object.size == segment.bytes) {
            return Ok(true);
        }
        self.snapshot.verify_segment(kind)?;
        self.place.has_copy(&self.store.segment(kind, segment), &name)
    }

    fn send(&self, kind: SegmentKind, segment: &Segment) -> Result<()> {
        let name = segment_name(kind, segment);
        let file = self.store.segment(kind, segment);
        (self.note)(&format!("sending the {kind} segment"));
        self.place.upload(&file, &name)?;
        let has_arrived = self.place.has_copy(&file, &name)?;
        ensure!(has_arrived, "{} differs from what was sent\n  help: push again", self.place.name(&name));
        Ok(())
    }

    /// Returns only if the other side has the descriptor.
    fn describe(&self, found: Described) -> Result<()> {
        let descriptor = self.snapshot.descriptor();
        let name = descriptor_name(descriptor.version);
        let json = descriptor.to_json();
        match found {
            Described::Whole(_) => self.place.settle(&name),
            Described::Damaged(_) => self.place.write(&name, &json),
            // Of two stores that push the same number at once, only one can create its descriptor.
            Described::Missing => match self.place.swap(&name, None, &json)? {
                Swapped::Written => Ok(()),
                Swapped::Unsupported => self.place.write(&name, &json),
                Swapped::Refused => {
                    self.check_number()?.whole(self.place, descriptor.version).context("the descriptor was refused")?;
                    self.place.settle(&name)
                }
            },
        }
    }
}
