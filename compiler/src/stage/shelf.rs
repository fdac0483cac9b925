//! A folder of staged shards, and which input each was made from.
//!
//! Beside its Parquet, a shard's folder has a file `source-HASH.json` for each input that gave it. An input is
//! known again by its size, inode and times or by its entity tag in a bucket, which cost nothing,
//! or else by a hash of its stored bytes.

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

const MARK: &str = "source-";

/// How to know an input again. Both keys include how it was read.
#[derive(Serialize, Deserialize)]
pub(super) struct Mark {
    name: String,
    bytes: u64,
    stamp: Option<String>,
    content: String,
}

fn key(shard: &Shard, reading: &Reading, sources: &[String]) -> String {
    let encoding = reading.encoding.map(|encoding| encoding.name());
    hash_of((RELEASE, shard.how_read(reading), encoding, sources))
}

fn stamp_key(shard: &Shard, reading: &Reading) -> Option<String> {
    let stamps: Option<Vec<_>> = shard.sources().map(|source| source.settled_stamp()).collect();
    Some(key(shard, reading, &stamps?))
}

impl Mark {
    /// Reads all of the shard's files, or fails once `stop` is cancelled. `None` for a pipe.
    pub(super) fn of(shard: &Shard, reading: &Reading, stop: &CancellationToken) -> Result<Option<Self>> {
        let digests: Option<Vec<_>> = shard.sources().map(|source| source.digest(stop)).collect::<Result<_>>()?;
        Ok(digests.map(|digests| Self {
            name: shard.name(),
            bytes: shard.bytes(),
            stamp: stamp_key(shard, reading),
            content: key(shard, reading, &digests),
        }))
    }

    pub(super) fn write(&self, folder: &Path) -> io::Result<()> {
        write_json(&folder.join(format!("{MARK}{}.json", hash_of(&self.name))), self)
    }
}

pub(crate) struct ShardCache {
    folder: PathBuf,
    /// The shards' folders, by either key of their marks.
    by_key: HashMap<String, PathBuf>,
    sizes: HashSet<u64>,
    /// Keeps two lanes with the same content from replacing each other's shard.
    adding: Mutex<()>,
}

fn entries(folder: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten()
}

impl ShardCache {
    /// What cannot be read is left out, and so is parsed again.
    pub(crate) fn open(folder: &Path) -> Self {
        let mut by_key = HashMap::new();
        let mut sizes = HashSet::new();
        for shard in entries(folder).map(|entry| entry.path()) {
            let marks =
                entries(&shard).filter(|entry| entry.file_name().as_encoded_bytes().starts_with(MARK.as_bytes()));
            for mark in marks.filter_map(|entry| read_json::<Mark>(&entry.path())) {
                by_key.extend(mark.stamp.into_iter().chain([mark.content]).map(|key| (key, shard.clone())));
                sizes.insert(mark.bytes);
            }
        }
        Self { folder: folder.to_owned(), by_key, sizes, adding: Mutex::default() }
    }

    /// The staged form of an input, whose files are yet to be checked.
    pub(crate) fn recall(&self, shard: &Shard, reading: &Reading) -> Result<Option<Staged>> {
        let load = |key: &String| self.by_key.get(key).and_then(|folder| Staged::load(folder));
        let mut found = stamp_key(shard, reading).as_ref().and_then(load);
        if found.is_none()
            && self.sizes.contains(&shard.bytes())
            && let Some(mark) = Mark::of(shard, reading, &CancellationToken::default())?
        {
            found = load(&mark.content);
            if let Some(staged) = &found {
                // Without the new stamp, the next run only has to read the input again.
                let _ = mark.write(&staged.folder);
            }
        }
        Ok(found.map(|staged| staged.named(shard.name())))
    }

    /// As [`Self::recall`], for a shelf that is not the store's: the shard's files are linked or copied into `folder`.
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

    /// Moves a shard that has just been staged in, unless the same is there already.
    pub(super) fn add(&self, staged: Staged, mark: Option<&Mark>) -> Result<Staged> {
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
        if let Some(mark) = mark {
            mark.write(&place)?;
        }
        Ok(kept.named(staged.input.name))
    }
}
