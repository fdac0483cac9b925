//! The file `shard.json`, which has all that a later build needs to reuse a staged shard without parsing it.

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

/// Identifies the compiler's code in cache keys. Results of other code are never reused, so that a bug fix reaches
/// every store. The crate's version number alone does not identify the code, so `build.rs` adds a digest of the
/// sources.
pub(crate) const RELEASE: &str = concat!(env!("CARGO_PKG_VERSION"), "+", env!("GRAMSTORE_SOURCE_DIGEST"));

/// Returns a hex hash of the `Debug` output of the given values, for use as a cache key. If another Rust release
/// formats them differently, the only cost is one needless rebuild.
pub(crate) fn hash_of(values: impl Debug) -> String {
    hex(xxh3_128(format!("{values:?}").as_bytes()))
}

/// A shard that has been parsed into Parquet files, as recorded in its `shard.json`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Staged {
    release: String,
    pub(crate) input: Input,
    #[serde(skip)]
    pub(crate) folder: PathBuf,
    pub(crate) parts: Vec<Part>,
    /// The number of n-grams of each order that the header of an ARPA input declares.
    pub(crate) declared: Vec<u64>,
    pub(crate) tally: Tally,
    pub(crate) warnings: Vec<Warning>,
    /// The checksum of each of the parsed shard's [`Self::files`]. They are not synced, so a power cut may corrupt
    /// them.
    checksums: Vec<String>,
}

/// Writes a value as JSON and replaces the destination file atomically, so that no reader sees a partial file.
pub(super) fn write_json(path: &Path, value: &impl Serialize) -> io::Result<()> {
    let draft = path.with_extension(format!("draft-{}", std::process::id()));
    fs::write(&draft, serde_json::to_vec(value)?)?;
    fs::rename(draft, path)
}

pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

/// Returns the path of the file, in a parsed shard's folder, that lists the malformed lines that were skipped.
pub(super) fn rejected_in(folder: &Path) -> PathBuf {
    folder.join("rejected.tsv")
}

impl Staged {
    /// Checksums the finished files of a parsed shard, and writes the `shard.json` that lets a later build reuse them.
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

    /// Reads the description of a parsed shard from `shard.json` in `folder`. Returns `None` unless this release of the
    /// compiler staged a shard there.
    pub(super) fn load(folder: &Path) -> Option<Self> {
        let staged: Self = read_json(&folder.join(RECORD))?;
        let is_usable = staged.release == RELEASE && folder.ends_with(&staged.input.staged);
        is_usable.then(|| staged.in_folder(folder))
    }

    /// Updates the paths of a parsed shard and its parts to `folder`, to which its files have been moved or copied.
    pub(super) fn in_folder(mut self, folder: &Path) -> Self {
        folder.clone_into(&mut self.folder);
        for part in &mut self.parts {
            folder.clone_into(&mut part.folder);
        }
        self
    }

    /// Replaces the name of the input from which the shard was made.
    pub(super) fn named(mut self, name: String) -> Self {
        self.input.name = name;
        self
    }

    pub(crate) fn has(&self, content: Content) -> bool {
        self.parts.iter().any(|part| part.content == content)
    }

    /// Returns the progress report for a shard that was reused instead of parsed.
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

    /// Returns whether all of the shard's files are readable and match their checksums.
    pub(super) fn is_whole(&self) -> bool {
        self.digests().is_ok_and(|found| found == self.checksums)
    }
}
