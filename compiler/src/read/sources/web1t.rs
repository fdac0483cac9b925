//! The tree of a Web 1T corpus: which files are shards, which repeat others, and whether any is missing.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::names::{file_name, stem};
use super::source::{Form, Source, Standing};
use crate::error::{Error, Result};
use crate::progress::Progress;

/// That of 5-grams has 118 lines.
const LONGEST_INDEX: usize = 1 << 24;
/// What editors, downloaders and file managers add to the name of a copy.
const COPY_ENDINGS: [&str; 10] = ["~", ".bak", ".orig", ".old", ".tmp", ".part", ".crdownload", ".1", " (1)", " copy"];

/// A file, whatever its compression.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Place {
    folder: PathBuf,
    name: String,
}

fn bare_name(path: &Path) -> &str {
    stem(path).strip_suffix(".txt").unwrap_or(stem(path))
}

/// What follows the order in a name such as `3gms` or `3gm-0042`.
fn after_order(name: &str) -> Option<&str> {
    Some(name.trim_start_matches(|c: char| c.is_ascii_digit())).filter(|rest| rest.len() < name.len())
}

impl Place {
    fn of(source: &Source) -> Self {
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

    fn is_beside_vocabulary(&self, all: &HashSet<Place>) -> bool {
        self.is_in_order_folder() || ["vocab", "vocab_cs"].iter().all(|name| all.contains(&self.beside(name)))
    }

    fn is_shard(&self, all: &HashSet<Place>) -> bool {
        let number = after_order(&self.name).and_then(|rest| rest.strip_prefix("gm-"));
        number.is_some_and(|number| number.parse::<u32>().is_ok())
            || (matches!(&*self.name, "vocab" | "vocab_cs") && self.is_beside_vocabulary(all))
    }

    fn is_copy_of_shard(&self, shards: &HashSet<Place>) -> bool {
        let mut originals = COPY_ENDINGS.iter().filter_map(|ending| self.name.strip_suffix(ending));
        originals.any(|original| shards.contains(&self.beside(bare_name(Path::new(original)))))
    }
}

/// Gives each source its standing, and drops those that are no data or repeat a shard.
pub(super) fn sort_out(sources: Vec<Source>, progress: &dyn Progress) -> Result<Vec<Source>> {
    let places: Vec<Place> = sources.iter().map(Place::of).collect();
    let all: HashSet<Place> = places.iter().cloned().collect();
    let is_shard = |source: &Source, place: &Place| source.form == Form::Stream && place.is_shard(&all);
    let found = || sources.iter().zip(&places);
    let shards: HashSet<Place> =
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
                source.standing = Standing::Web1tShard;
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
            source.standing = if is_among { Standing::AmongShards } else { Standing::NearShards };
            kept.push(source);
        }
    }
    Ok(kept)
}

/// Fails if an index lists a shard that is missing.
///
/// The corpus ships on six discs, so a shard may be in another folder. One with a different index is another corpus's.
fn check_indexes<'a>(found: impl Iterator<Item = (&'a Source, &'a Place)>, all: &HashSet<Place>) -> Result<()> {
    let mut indexes = Vec::new();
    for (source, place) in found {
        indexes.push((source, place, String::from_utf8_lossy(&source.head(LONGEST_INDEX)?).into_owned()));
    }
    let texts: HashMap<&Place, &String> = indexes.iter().map(|(_, place, text)| (*place, text)).collect();
    for (source, place, text) in &indexes {
        let is_of_this_corpus = |file: &&Place| texts.get(&file.beside(&place.name)).is_none_or(|other| *other == text);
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
