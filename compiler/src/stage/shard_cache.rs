//! The cache of staged shards, which lets a build skip parsing inputs that have not changed.
//!
//! Besides its Parquet files, a shard's folder has a file `source-HASH.json` for each input that produced it. An input
//! is recognised by its size, inode and times or by its entity tag in a bucket, which cost nothing, or else by a hash
//! of its stored bytes.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use gramstore_segments::CancellationToken;
use serde::{Deserialize, Serialize};

use super::record::{RELEASE, Staged, hash_of, read_json, write_json};
use crate::error::Result;
use crate::options::Reading;
use crate::read::Shard;

const FINGERPRINT_PREFIX: &str = "source-";

/// The cache keys by which an already parsed input is recognised: `stamp` from its file metadata, and `content` from
/// its bytes. Both keys also cover the settings with which it was read.
#[derive(Serialize, Deserialize)]
pub(super) struct Fingerprint {
    name: String,
    bytes: u64,
    stamp: Option<String>,
    content: String,
}

fn key(shard: &Shard, reading: &Reading, sources: &[String]) -> String {
    let encoding = reading.encoding.map(|encoding| encoding.name());
    hash_of((RELEASE, shard.parse_settings_key(reading), encoding, sources))
}

fn stamp_key(shard: &Shard, reading: &Reading) -> Option<String> {
    let stamps: Option<Vec<_>> = shard.sources().map(|source| source.settled_stamp()).collect();
    Some(key(shard, reading, &stamps?))
}

impl Fingerprint {
    /// Computes the cache keys of an input shard by reading and hashing all of its files. Returns `None` for a pipe,
    /// and fails once the build is cancelled.
    pub(super) fn compute(shard: &Shard, reading: &Reading, stop: &CancellationToken) -> Result<Option<Self>> {
        let digests: Option<Vec<_>> = shard.sources().map(|source| source.digest(stop)).collect::<Result<_>>()?;
        Ok(digests.map(|digests| Self {
            name: shard.name(),
            bytes: shard.bytes(),
            stamp: stamp_key(shard, reading),
            content: key(shard, reading, &digests),
        }))
    }

    pub(super) fn write(&self, folder: &Path) -> io::Result<()> {
        write_json(&folder.join(format!("{FINGERPRINT_PREFIX}{}.json", hash_of(&self.name))), self)
    }
}

/// A folder of shards that earlier runs parsed, indexed by fingerprints of their inputs, so that an unchanged input is
/// not parsed again.
pub(crate) struct ShardCache {
    folder: PathBuf,
    /// The folder of each cached shard, keyed both by the hash of its input's metadata and by that of its content.
    by_key: HashMap<String, PathBuf>,
    /// The sizes in bytes of the inputs in the shard cache. An input of any other size cannot match, so it is not
    /// hashed for a lookup.
    sizes: HashSet<u64>,
    /// A lock held while a shard is moved into the cache, so that two threads that parsed identical content do not
    /// replace each other's copy.
    adding: Mutex<()>,
}

fn entries(folder: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten()
}

impl ShardCache {
    /// Opens the cache of parsed shards in `folder` and indexes it. An entry that cannot be read is left out, so its
    /// input is parsed again.
    pub(crate) fn open(folder: &Path) -> Self {
        let mut by_key = HashMap::new();
        let mut sizes = HashSet::new();
        for shard in entries(folder).map(|entry| entry.path()) {
            let fingerprints = entries(&shard)
                .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(FINGERPRINT_PREFIX.as_bytes()));
            for fingerprint in fingerprints.filter_map(|entry| read_json::<Fingerprint>(&entry.path())) {
                by_key
                    .extend(fingerprint.stamp.into_iter().chain([fingerprint.content]).map(|key| (key, shard.clone())));
                sizes.insert(fingerprint.bytes);
            }
        }
        Self { folder: folder.to_owned(), by_key, sizes, adding: Mutex::default() }
    }

    /// Looks in the cache for the already parsed form of an input shard, and returns `None` on a miss. The caller must
    /// still verify the checksums of its files.
    pub(crate) fn recall(&self, shard: &Shard, reading: &Reading) -> Result<Option<Staged>> {
        let load = |key: &String| self.by_key.get(key).and_then(|folder| Staged::load(folder));
        let mut found = stamp_key(shard, reading).as_ref().and_then(load);
        if found.is_none()
            && self.sizes.contains(&shard.bytes())
            && let Some(fingerprint) = Fingerprint::compute(shard, reading, &CancellationToken::default())?
        {
            found = load(&fingerprint.content);
            if let Some(staged) = &found {
                // Without the new stamp, the next run only has to read the input again.
                let _ = fingerprint.write(&staged.folder);
            }
        }
        Ok(found.map(|staged| staged.named(shard.name())))
    }

    /// Looks for the already parsed form of an input shard like [`Self::recall`], but in a cache outside the store, and
    /// links or copies its files into the given folder.
    pub(crate) fn borrow(&self, shard: &Shard, reading: &Reading, folder: &Path) -> Result<Option<Staged>> {
        let Some(staged) = self.recall(shard, reading)? else { return Ok(None) };
        fs::create_dir(folder)?;
        for entry in entries(&staged.folder) {
            let from = entry.path();
            let to = folder.join(entry.file_name());
            // A file that is missing from the copy is found when the copy is checked.
            let _ = fs::hard_link(&from, &to).or_else(|_| fs::copy(&from, &to).map(drop));
        }
        Ok(Some(staged.in_folder(folder)))
    }

    /// Moves a newly staged shard into the cache, unless an intact copy is already there. Returns the cached shard.
    pub(super) fn add(&self, staged: Staged, fingerprint: Option<&Fingerprint>) -> Result<Staged> {
        let _adding = self.adding.lock().expect("no holder panics");
        let place = self.folder.join(&staged.input.staged);
        let present = || Staged::load(&place).filter(Staged::is_whole);
        let kept = match present() {
            Some(present) => present,
            None => {
                let _ = fs::remove_dir_all(&place);
                match fs::rename(&staged.folder, &place) {
                    // Another process may have staged the same content meanwhile.
                    Err(error) => present().ok_or(error)?,
                    Ok(()) => Staged::load(&place).ok_or_else(|| io::Error::other("a staged shard has vanished"))?,
                }
            }
        };
        if let Some(fingerprint) = fingerprint {
            fingerprint.write(&place)?;
        }
        Ok(kept.named(staged.input.name))
    }
}
