//! Copies a store version to a remote: first its segments, then its descriptor, and `CURRENT` last.

use anyhow::{Context, Result, anyhow, bail, ensure};
use gramstore_manifest::Swapped;
use gramstore_reader::Snapshot;
use gramstore_reader::internal::{SnapshotInternals, none_if_damaged, read_descriptor};
use gramstore_schemas::descriptor::{Descriptor, Segment, SegmentKind};
use gramstore_schemas::paths::{CURRENT, StorePaths};

use crate::remote::{Object, Remote};
use crate::summary::TransferSummary;
use crate::switch::Switch;
use crate::versions::{DescriptorState, descriptor_name, is_same_store, parse_current, segment_name};

/// Which remote segments a push downloads, to compare them with the local files.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadBack {
    /// A push downloads and compares only the segments that are not in the remote's published version. That version's
    /// segments were compared before it was published.
    Unpublished,
    /// A push downloads every segment of its store version that the remote has, compares it with the local file, and
    /// repairs any damage.
    All,
}

struct Push<'a> {
    store: &'a StorePaths,
    snapshot: &'a Snapshot,
    remote: &'a Remote,
    read_back: ReadBack,
    note: &'a dyn Fn(&str),
}

/// Uploads an open snapshot, which must be a version of the given store, and publishes it on the remote. The callback
/// `note` receives progress messages and warnings.
pub fn push(
    store: &StorePaths,
    snapshot: &Snapshot,
    remote: &Remote,
    read_back: ReadBack,
    note: &dyn Fn(&str),
) -> Result<TransferSummary> {
    Push { store, snapshot, remote, read_back, note }.run()
}

impl Push<'_> {
    fn run(&self) -> Result<TransferSummary> {
        let Self { remote, note, .. } = *self;
        let descriptor = self.snapshot.descriptor();
        let current = remote.read(CURRENT)?;
        let existing = self.check_version_number()?;
        let theirs = current.as_ref().map(|current| self.published_descriptor(current)).transpose()?.flatten();
        if let Some(theirs) = &theirs {
            self.check_same_store(theirs)?;
        }
        if let Some(theirs) = theirs.as_ref().filter(|theirs| theirs.version > descriptor.version) {
            note(&format!("going back from version {} to version {}", theirs.version, descriptor.version));
        }
        let has_switched = theirs.as_ref() != Some(descriptor);
        let mut summary = TransferSummary::new(descriptor.version, has_switched);

        for (&kind, segment) in &descriptor.segments {
            let their_segment = theirs.as_ref().and_then(|theirs| theirs.segments.get(&kind));
            let is_published = their_segment.is_some_and(|theirs| theirs.checksum == segment.checksum);
            if self.has_segment(kind, segment, is_published)? {
                remote.make_durable(&segment_name(kind, segment))?;
            } else {
                self.send(kind, segment)?;
                summary.add(segment);
            }
        }
        self.write_descriptor(existing)?;
        if has_switched {
            Switch { remote, descriptor, check_same_store: &|theirs| self.check_same_store(theirs), note }
                .run(current)?;
        } else {
            remote.make_durable(CURRENT)?;
        }
        Ok(summary)
    }

    /// Reads whatever descriptor the remote has under the number of the store version being pushed. Fails if it
    /// describes a different version, which means that the number is taken.
    fn check_version_number(&self) -> Result<DescriptorState> {
        let ours = self.snapshot.descriptor();
        match DescriptorState::read(self.remote, ours.version)? {
            DescriptorState::Intact(theirs) if theirs != *ours => bail!(
                "{} has another version {}, so it is not a copy of this store\n  help: push to a new folder",
                self.remote.name(""),
                ours.version
            ),
            existing => Ok(existing),
        }
    }

    /// Returns the descriptor of the store version that the remote's `CURRENT` names. If it cannot be read, this
    /// returns `None` with [`ReadBack::All`], so that the push repairs it, and fails otherwise.
    fn published_descriptor(&self, current: &Object) -> Result<Option<Descriptor>> {
        let descriptor = match parse_current(self.remote, current) {
            Ok(version) => DescriptorState::read(self.remote, version)?.into_descriptor(self.remote, version),
            Err(damage) => Err(damage),
        };
        match descriptor {
            Ok(theirs) => Ok(Some(theirs)),
            Err(damage) if self.read_back == ReadBack::All => {
                (self.note)(&format!("repairing: {damage:#}"));
                Ok(None)
            }
            Err(damage) => Err(anyhow!("{damage:#}\n  help: if that is this store's copy, push --verify repairs it")),
        }
    }

    /// Fails unless the remote version `theirs` belongs to the same store as the version being pushed.
    fn check_same_store(&self, theirs: &Descriptor) -> Result<()> {
        let at_source = || Ok(none_if_damaged(read_descriptor(self.store, theirs.version))?);
        let help = "push to a new folder, or pull from there into a new store and build in that";
        let is_related = is_same_store(theirs, self.snapshot.descriptor(), at_source)?;
        ensure!(is_related, "{} is not a copy of this store\n  help: {help}", self.remote.name(""));
        Ok(())
    }

    /// Returns whether the remote already has an intact copy of a segment being pushed. With [`ReadBack::Unpublished`],
    /// a matching size is enough for a segment of the remote's published version. Otherwise the local file is verified,
    /// and the copy is downloaded and compared with it.
    fn has_segment(&self, kind: SegmentKind, segment: &Segment, is_published: bool) -> Result<bool> {
        let name = segment_name(kind, segment);
        let is_trusted = is_published && self.read_back == ReadBack::Unpublished;
        if is_trusted && self.remote.head(&name)?.is_some_and(|object| object.size == segment.bytes) {
            return Ok(true);
        }
        self.snapshot.verify_segment(kind)?;
        self.remote.has_copy(&self.store.segment(kind, segment), &name)
    }

    /// Uploads a segment file to the remote, and downloads it again to check that it arrived intact.
    fn send(&self, kind: SegmentKind, segment: &Segment) -> Result<()> {
        let name = segment_name(kind, segment);
        let file = self.store.segment(kind, segment);
        (self.note)(&format!("sending the {kind} segment"));
        self.remote.upload(&file, &name)?;
        let is_intact = self.remote.has_copy(&file, &name)?;
        ensure!(is_intact, "{} differs from what was sent\n  help: push again", self.remote.name(&name));
        Ok(())
    }

    /// Writes the descriptor of the store version being pushed to the remote, unless it is already there. The argument
    /// `found` is what the remote had under that version number at the start of the push.
    fn write_descriptor(&self, found: DescriptorState) -> Result<()> {
        let descriptor = self.snapshot.descriptor();
        let name = descriptor_name(descriptor.version);
        let json = descriptor.to_json();
        match found {
            DescriptorState::Intact(_) => self.remote.make_durable(&name),
            DescriptorState::Damaged(_) => self.remote.write(&name, &json),
            // If two stores push the same version number at once, only one can create the descriptor.
            DescriptorState::Missing => match self.remote.swap(&name, None, &json)? {
                Swapped::Written => Ok(()),
                Swapped::Unsupported => self.remote.write(&name, &json),
                Swapped::Refused => {
                    self.check_version_number()?
                        .into_descriptor(self.remote, descriptor.version)
                        .context("the descriptor was refused")?;
                    self.remote.make_durable(&name)
                }
            },
        }
    }
}
