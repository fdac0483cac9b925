//! `shard.json`: all that a later build needs to use a staged shard without parsing it.

use std::fmt::Debug;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use gramstore_schemas::descriptor::{Input, hex};
use gramstore_segments::CancellationToken;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::part::Part;
use crate::progress::ShardDone;
use crate::read::{Content, Tally, Warning, digest};

const RECORD: &str = "shard.json";

/// Nothing that other code parsed or built is reused, so that a correction reaches every store. The version's number alone
/// does not tell two builds apart, so `build.rs` adds a digest of their sources.
pub(crate) const RELEASE: &str = concat!(env!("CARGO_PKG_VERSION"), "+", env!("GRAMSTORE_SOURCE_DIGEST"));

/// If a compiler prints the same values differently, the cost is one needless build.
pub(crate) fn hash_of(values: impl Debug) -> String {
    hex(xxh3_128(format!("{values:?}").as_bytes()))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Staged {
    release: String,
    pub(crate) input: Input,
    #[serde(skip)]
    pub(crate) folder: PathBuf,
    pub(crate) parts: Vec<Part>,
    /// For ARPA, the rows of each order that the header declares.
    pub(crate) declared: Vec<u64>,
    pub(crate) tally: Tally,
    pub(crate) warnings: Vec<Warning>,
    /// Of each of [`Self::files`]. Staged files are not synced, so a power cut may leave anything in them.
    checksums: Vec<String>,
}

/// Replaces a file in one step, so that no reader sees half of it.
pub(super) fn write_json(path: &Path, value: &impl Serialize) -> io::Result<()> {
    let draft = path.with_extension(format!("draft-{}", std::process::id()));
    fs::write(&draft, serde_json::to_vec(value)?)?;
    fs::rename(draft, path)
}

pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

/// The file of a shard's bad lines.
pub(super) fn rejected_in(folder: &Path) -> PathBuf {
    folder.join("rejected.tsv")
}

impl Staged {
    /// Writes the record of a shard whose files are complete.
    pub(super) fn record(
        input: Input,
        folder: PathBuf,
        parts: Vec<Part>,
        declared: Vec<u64>,
        tally: Tally,
        warnings: Vec<Warning>,
    ) -> io::Result<Self> {
        let mut staged = Self {
            release: RELEASE.to_owned(),
            input,
            folder,
            parts,
            declared,
            tally,
            warnings,
            checksums: Vec::new(),
        };
        staged.checksums = staged.digests()?;
        write_json(&staged.folder.join(RECORD), &staged)?;
        Ok(staged)
    }

    /// `None` unless this release staged a shard there.
    pub(super) fn load(folder: &Path) -> Option<Self> {
        let staged: Self = read_json(&folder.join(RECORD))?;
        let is_usable = staged.release == RELEASE && folder.ends_with(&staged.input.staged);
        is_usable.then(|| staged.in_folder(folder))
    }

    /// The same shard, after its files have moved.
    pub(super) fn in_folder(mut self, folder: &Path) -> Self {
        folder.clone_into(&mut self.folder);
        for part in &mut self.parts {
            folder.clone_into(&mut part.folder);
        }
        self
    }

    /// The same shard, as made from an input with another name.
    pub(super) fn named(mut self, name: String) -> Self {
        self.input.name = name;
        self
    }

    pub(crate) fn has(&self, content: Content) -> bool {
        self.parts.iter().any(|part| part.content == content)
    }

    /// What to report of a shard that was not parsed again.
    pub(crate) fn reused(&self) -> ShardDone {
        ShardDone { is_reused: true, ..self.parsed() }
    }

    pub(super) fn parsed(&self) -> ShardDone {
        ShardDone { rows: self.input.rows, bad_lines: self.tally.bad_lines, is_reused: false }
    }

    pub(super) fn rejected(&self) -> Option<PathBuf> {
        (self.tally.bad_lines > 0).then(|| rejected_in(&self.folder))
    }

    fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.parts.iter().flat_map(Part::files).chain(self.rejected())
    }

    fn digests(&self) -> io::Result<Vec<String>> {
        self.files().map(|path| digest(File::open(path)?, &CancellationToken::default()).map(hex)).collect()
    }

    pub(super) fn is_whole(&self) -> bool {
        self.digests().is_ok_and(|found| found == self.checksums)
    }
}
