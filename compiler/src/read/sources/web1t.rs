//! Classifies the files of a Web 1T corpus: which are shards, which are duplicates, and whether any shard is missing.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::names::{file_name, stem};
use super::source::{Form, Source, SourceContext};
use crate::error::{Error, Result};
use crate::progress::Progress;

/// The maximum number of bytes read from a Web 1T index file, which lists the shards. That of the 5-grams has 118
/// lines.
const MAX_INDEX_BYTES: usize = 1 << 24;
/// The suffixes that editors, downloaders and file managers add to the name of a file's copy.
const COPY_ENDINGS: [&str; 10] = ["~", ".bak", ".orig", ".old", ".tmp", ".part", ".crdownload", ".1", " (1)", " copy"];

/// Identifies a file by its folder and its name, ignoring `.txt` and any compression suffix.
#[derive(Clone, PartialEq, Eq, Hash)]
struct FileKey {
    folder: PathBuf,
    name: String,
}

fn bare_name(path: &Path) -> &str {
    stem(path).strip_suffix(".txt").unwrap_or(stem(path))
}

/// Returns what follows the n-gram order in a Web 1T name such as `3gms` or `3gm-0042`, or `None` if the name starts
/// with no digit.
fn after_order(name: &str) -> Option<&str> {
    Some(name.trim_start_matches(|c: char| c.is_ascii_digit())).filter(|rest| rest.len() < name.len())
}

impl FileKey {
    fn from_source(source: &Source) -> Self {
        let path = std::path::absolute(&source.path).unwrap_or_else(|_| source.path.clone());
        Self { folder: path.parent().unwrap_or(&path).to_owned(), name: bare_name(&path).to_owned() }
    }

    fn beside(&self, name: &str) -> Self {
        Self { folder: self.folder.clone(), name: name.to_owned() }
    }

    fn is_in_order_folder(&self) -> bool {
        after_order(file_name(&self.folder)) == Some("gms")
    }

    fn is_index(&self) -> bool {
        after_order(&self.name) == Some("gm.idx")
    }

    fn is_beside_vocabulary(&self, all: &HashSet<FileKey>) -> bool {
        self.is_in_order_folder() || ["vocab", "vocab_cs"].iter().all(|name| all.contains(&self.beside(name)))
    }

    fn is_shard(&self, all: &HashSet<FileKey>) -> bool {
        let number = after_order(&self.name).and_then(|rest| rest.strip_prefix("gm-"));
        number.is_some_and(|number| number.parse::<u32>().is_ok())
            || (matches!(&*self.name, "vocab" | "vocab_cs") && self.is_beside_vocabulary(all))
    }

    fn is_copy_of_shard(&self, shards: &HashSet<FileKey>) -> bool {
        let mut originals = COPY_ENDINGS.iter().filter_map(|ending| self.name.strip_suffix(ending));
        originals.any(|original| shards.contains(&self.beside(bare_name(Path::new(original)))))
    }
}

/// Marks each input file of a Web 1T corpus as a shard or as a file near the shards, and drops indexes, totals and
/// duplicates of shards. Fails if an index lists a missing shard.
pub(super) fn classify_sources(sources: Vec<Source>, progress: &dyn Progress) -> Result<Vec<Source>> {
    let places: Vec<FileKey> = sources.iter().map(FileKey::from_source).collect();
    let all: HashSet<FileKey> = places.iter().cloned().collect();
    let is_shard = |source: &Source, place: &FileKey| source.form == Form::Stream && place.is_shard(&all);
    let found = || sources.iter().zip(&places);
    let shards: HashSet<FileKey> =
        found().filter(|(s, place)| is_shard(s, place)).map(|(_, place)| place.clone()).collect();
    let groups: HashSet<usize> = found().filter(|(s, place)| is_shard(s, place)).filter_map(|(s, _)| s.group).collect();
    let shard_folders: HashSet<&Path> = shards.iter().map(|shard| &*shard.folder).collect();
    check_indexes(found().filter(|(_, place)| place.is_index()), &all)?;

    let mut taken = HashSet::new();
    let mut kept = Vec::new();
    for (mut source, place) in sources.into_iter().zip(&places) {
        let skip = |reason: &str| format!("skipped {}: {reason}", source.name);
        if place.is_index() {
            progress.note(&skip("an index"));
        } else if place.name == "total" && place.is_beside_vocabulary(&all) {
            progress.note(&skip("not data"));
        } else if is_shard(&source, place) {
            let is_first = taken.insert(place.beside(place.name.trim_end_matches("_cs")));
            if is_first {
                source.standing = SourceContext::Web1tShard;
                kept.push(source);
            } else {
                progress.note(&skip("the same data as a shard beside it"));
            }
        } else if !source.group.is_some_and(|group| groups.contains(&group)) {
            kept.push(source);
        } else if place.is_copy_of_shard(&shards) {
            progress.warn(&skip("by its name, a copy of a shard beside it"));
        } else {
            let is_among = place.is_in_order_folder() || shard_folders.contains(&*place.folder);
            source.standing = if is_among { SourceContext::AmongShards } else { SourceContext::NearShards };
            kept.push(source);
        }
    }
    Ok(kept)
}

/// Fails if a Web 1T index file lists a shard that is not among the inputs. The corpus ships on six discs, so a shard
/// may be in another folder. A folder with a different index belongs to another corpus.
fn check_indexes<'a>(found: impl Iterator<Item = (&'a Source, &'a FileKey)>, all: &HashSet<FileKey>) -> Result<()> {
    let mut indexes = Vec::new();
    for (source, place) in found {
        indexes.push((source, place, String::from_utf8_lossy(&source.head(MAX_INDEX_BYTES)?).into_owned()));
    }
    let texts: HashMap<&FileKey, &String> = indexes.iter().map(|(_, place, text)| (*place, text)).collect();
    for (source, place, text) in &indexes {
        let is_of_this_corpus =
            |file: &&FileKey| texts.get(&file.beside(&place.name)).is_none_or(|other| *other == text);
        let present: HashSet<&str> = all.iter().filter(is_of_this_corpus).map(|file| &*file.name).collect();
        let mut listed = text.lines().filter_map(|line| line.split_whitespace().next());
        if let Some(missing) = listed.find(|listed| !present.contains(bare_name(Path::new(listed)))) {
            let help = "give every disc or folder of the corpus; or name the shards that you have, and not the index";
            return Err(Error::input(format!("the index lists the shard {missing:?}, which is missing"))
                .at(&source.name)
                .help(help));
        }
    }
    Ok(())
}
