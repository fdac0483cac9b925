//! Expands folders and globs, and sets aside the files that are not shards.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::decode::open_text;
use crate::error::{Error, Result};
use crate::options::Progress;

pub(super) struct Found {
    pub(super) path: PathBuf,
    /// The number of the folder that it was found in, if the user did not name it.
    pub(super) folder: Option<usize>,
    pub(super) is_web1t_shard: bool,
}

pub(super) const COMPRESSED_ENDINGS: [&str; 5] = [".gz", ".bz2", ".xz", ".zst", ".zip"];

/// The file's name without the ending of a compressed file.
fn stem(path: &Path) -> &str {
    let name = path.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    COMPRESSED_ENDINGS.iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name)
}

/// What follows the order in a name such as `3gms` or `3gm-0042`.
fn after_order(name: &str) -> Option<&str> {
    Some(name.trim_start_matches(|c: char| c.is_ascii_digit())).filter(|rest| rest.len() < name.len())
}

fn is_in_order_folder(path: &Path) -> bool {
    path.parent().is_some_and(|folder| after_order(stem(folder)) == Some("gms"))
}

fn is_web1t_shard(path: &Path) -> bool {
    let numbered = after_order(stem(path))
        .and_then(|rest| rest.strip_prefix("gm-"))
        .is_some_and(|number| number.parse::<u32>().is_ok());
    numbered || (is_in_order_folder(path) && matches!(stem(path), "vocab" | "vocab_cs"))
}

fn is_web1t_index(path: &Path) -> bool {
    after_order(stem(path)) == Some("gm.idx")
}

/// Files that come along with data.
pub(super) fn is_companion(path: &Path) -> bool {
    let name = stem(path).to_lowercase();
    let (first, last) = (name.split('.').next().unwrap_or_default(), name.rsplit('.').next().unwrap_or_default());
    ["", "readme", "license", "licence", "_success", "md5sums", "sha256sums"].contains(&first)
        || ["md5", "sha1", "sha256", "crc"].contains(&last)
        || ["thumbs.db", "desktop.ini"].contains(&name.as_str())
        || path.components().any(|part| part.as_os_str() == "__MACOSX")
}

fn expand(input: &Path) -> Result<Vec<PathBuf>> {
    let name = input.display();
    let (Err(error), Some(pattern)) = (input.metadata(), input.to_str().filter(|&text| text != "-")) else {
        return Ok(vec![input.to_owned()]);
    };
    if !pattern.contains(['*', '?', '[']) {
        return Err(Error::new(error).at(name));
    }
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let matches = glob::glob_with(pattern, options).map_err(|error| Error::new(error).at(&name))?;
    let paths: Vec<_> = matches.collect::<Result<_, _>>().map_err(Error::new)?;
    if paths.is_empty() { Err(Error::new("no file matches this pattern").at(name)) } else { Ok(paths) }
}

fn files_under(folder: &Path, store: &Path, progress: &dyn Progress) -> Result<Vec<PathBuf>> {
    let store = store.canonicalize()?;
    let wanted = |entry: &walkdir::DirEntry| {
        let is_store = entry.file_type().is_dir() && entry.path().canonicalize().is_ok_and(|path| path == store);
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        let skipped = is_store
            || (entry.depth() > 0 && (is_hidden || (entry.file_type().is_file() && is_companion(entry.path()))));
        if skipped {
            progress.note(&format!("skipped {}: not data", entry.path().display()));
        }
        !skipped
    };
    let entries = WalkDir::new(folder).follow_links(true).sort_by_file_name().into_iter().filter_entry(wanted);
    let entries: Vec<_> = entries.collect::<Result<_, _>>().map_err(Error::new)?;
    Ok(entries.into_iter().filter(|entry| entry.file_type().is_file()).map(walkdir::DirEntry::into_path).collect())
}

/// Fails if an index lists a shard that is not beside it, in any compression.
fn check_index(index: &Path) -> Result<()> {
    let name = index.display().to_string();
    let text = std::fs::File::open(index).and_then(|file| std::io::read_to_string(open_text(file, None)?));
    for listed in
        text.map_err(|error| Error::reading(&name, error))?.lines().filter_map(|line| line.split_whitespace().next())
    {
        let exists = |ending: &&str| index.with_file_name(format!("{}{ending}", stem(Path::new(listed)))).exists();
        if !COMPRESSED_ENDINGS.iter().chain([&""]).any(exists) {
            let error = Error::new(format!("the index lists the shard {listed:?}, which is missing")).at(name);
            return Err(error.help("restore the shard, or name the shards that you have instead of their folder"));
        }
    }
    Ok(())
}

pub(super) fn discover(inputs: &[PathBuf], store: &Path, progress: &dyn Progress) -> Result<Vec<Found>> {
    let mut found = Vec::new();
    let expanded: Vec<_> = inputs.iter().map(|input| expand(input)).collect::<Result<_>>()?;
    for (number, path) in expanded.into_iter().flatten().enumerate() {
        let folder = path.is_dir().then_some(number);
        let paths = if path.is_dir() { files_under(&path, store, progress)? } else { vec![path] };
        found.extend(paths.into_iter().map(|path| Found { is_web1t_shard: is_web1t_shard(&path), path, folder }));
    }
    let web1t_folders: HashSet<_> =
        found.iter().filter(|file| file.is_web1t_shard).filter_map(|file| file.folder).collect();
    let (mut seen, mut web1t_shards) = (HashSet::new(), HashSet::new());
    let mut kept = Vec::new();
    for file in found {
        let (path, name) = (&file.path, stem(&file.path));
        let is_index = is_web1t_index(path);
        if is_index {
            check_index(path)?;
        }
        let reason = if is_index || (name == "total" && is_in_order_folder(path)) {
            "not a shard"
        } else if !seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
            "given twice"
        } else if file.is_web1t_shard && !web1t_shards.insert(path.with_file_name(name.trim_end_matches("_cs"))) {
            "the same data as a shard beside it"
        } else if !file.is_web1t_shard && file.folder.is_some_and(|folder| web1t_folders.contains(&folder)) {
            progress
                .warn(&format!("skipped {}: not a shard of the Web-1T folder; name it to include it", path.display()));
            continue;
        } else {
            kept.push(file);
            continue;
        };
        progress.note(&format!("skipped {}: {reason}", path.display()));
    }
    Ok(kept)
}
