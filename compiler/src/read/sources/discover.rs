//! Expands globs, folders and zip archives, and sets aside the files that are not shards.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::names::{is_companion, is_in_order_folder, is_numbered_shard, is_web1t_index, natural_key, stem, with_stem};
use super::source::{Found, Member, Source, ZIP};
use crate::error::{Error, Result};
use crate::progress::Progress;

/// The matches of an input that is a pattern and not the name of a file.
fn glob_matches(input: &Path) -> Result<Option<Vec<PathBuf>>> {
    let name = input.display();
    let (Err(error), Some(pattern)) = (input.metadata(), input.to_str().filter(|&text| text != "-")) else {
        return Ok(None);
    };
    if !pattern.contains(['*', '?', '[']) {
        return Err(Error::io(error).at(name));
    }
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let matches = glob::glob_with(pattern, options).map_err(|error| Error::usage(error).at(&name))?;
    let paths: Vec<_> = matches.collect::<Result<_, _>>().map_err(Error::io)?;
    if paths.is_empty() { Err(Error::input("no file matches this pattern").at(name)) } else { Ok(Some(paths)) }
}

fn files_under(folder: &Path, store: &Path, progress: &dyn Progress) -> Result<Vec<PathBuf>> {
    let store = store.canonicalize()?;
    let wanted = |entry: &walkdir::DirEntry| {
        let is_store =
            || entry.path().canonicalize().is_ok_and(|path| path == store) || entry.path().join("writer.lock").exists();
        let is_hidden = entry.depth() > 0 && entry.file_name().as_encoded_bytes().starts_with(b".");
        let skipped = entry.file_type().is_dir() && (is_hidden || is_store());
        if skipped {
            progress.note(&format!("skipped {}: not data", entry.path().display()));
        }
        !skipped
    };
    let entries = WalkDir::new(folder).follow_links(true).into_iter().filter_entry(wanted);
    let entries: Vec<_> = entries.collect::<Result<_, _>>().map_err(Error::io)?;
    Ok(entries.into_iter().filter(|entry| entry.file_type().is_file()).map(walkdir::DirEntry::into_path).collect())
}

/// The members of a file, if it is a zip archive.
fn members(archive: &Path, group: usize) -> zip::result::ZipResult<Option<Vec<Found>>> {
    let mut magic = [0; ZIP.len()];
    if !archive.is_file()
        || File::open(archive).and_then(|mut file| file.read_exact(&mut magic)).is_err()
        || magic != ZIP
    {
        return Ok(None);
    }
    let (mut zip, mut found) = (zip::ZipArchive::new(io::BufReader::new(File::open(archive)?))?, Vec::new());
    for index in 0..zip.len() {
        let entry = zip.by_index_raw(index)?;
        let member = Some(Member { archive: archive.to_owned(), index, stored_bytes: entry.compressed_size() });
        let path = archive.join(entry.name().trim_start_matches('/'));
        found.extend(entry.is_file().then_some(Found { path, member, group: Some(group), is_web1t_shard: false }));
    }
    Ok(Some(found))
}

/// Every file that an input stands for, numbered files in the order of their numbers.
fn expand(input: &Path, number: usize, store: &Path, progress: &dyn Progress) -> Result<Vec<Found>> {
    let matches = glob_matches(input)?;
    let (group, mut found) = ((matches.is_some() || input.is_dir()).then_some(number), Vec::new());
    for path in matches.unwrap_or_else(|| vec![input.to_owned()]) {
        for path in if path.is_dir() { files_under(&path, store, progress)? } else { vec![path] } {
            let damaged =
                |error| Error::input(format!("the zip archive is truncated or damaged ({error})")).at(path.display());
            let members = members(&path, number).map_err(damaged)?;
            found.extend(members.unwrap_or_else(|| vec![Found { path, member: None, group, is_web1t_shard: false }]));
        }
    }
    found.sort_by_cached_key(|file| natural_key(&file.path));
    Ok(found)
}

/// Fails if an index lists a shard that is not beside it, in any compression.
fn check_index(index: &Found, all: &HashSet<PathBuf>) -> Result<()> {
    let source = Source::open(index, None)?;
    let text = source
        .read(&|_| (), |stream| io::read_to_string(stream).map_err(|error| Error::reading(error).at(&source.name)))?;
    for listed in text.lines().filter_map(|line| line.split_whitespace().next()) {
        if !all.contains(&with_stem(&index.path, stem(Path::new(listed)))) {
            let error =
                Error::input(format!("the index lists the shard {listed:?}, which is missing")).at(&source.name);
            return Err(
                error.help("restore the shard, or name the shards that you have and not the index or its folder")
            );
        }
    }
    Ok(())
}

pub(crate) fn discover(inputs: &[PathBuf], store: &Path, progress: &dyn Progress) -> Result<Vec<Found>> {
    let expanded = inputs.iter().enumerate().map(|(number, input)| expand(input, number, store, progress));
    let mut found: Vec<Found> = expanded.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    let all: HashSet<PathBuf> = found.iter().map(|file| with_stem(&file.path, stem(&file.path))).collect();
    let is_beside_vocabulary = |path: &Path| {
        is_in_order_folder(path) || ["vocab", "vocab_cs"].iter().all(|name| all.contains(&with_stem(path, name)))
    };
    for file in &mut found {
        file.is_web1t_shard = is_numbered_shard(&file.path)
            || (matches!(stem(&file.path), "vocab" | "vocab_cs") && is_beside_vocabulary(&file.path));
    }
    let web1t_groups: HashSet<_> =
        found.iter().filter(|file| file.is_web1t_shard).filter_map(|file| file.group).collect();

    let (mut seen, mut web1t_shards, mut kept) = (HashSet::new(), HashSet::new(), Vec::new());
    for file in found {
        let (path, name) = (&file.path, stem(&file.path));
        let reason = if is_web1t_index(path) {
            check_index(&file, &all)?;
            "an index"
        } else if (name == "total" && is_beside_vocabulary(path)) || (file.group.is_some() && is_companion(path)) {
            "not data"
        } else if !seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
            "given twice"
        } else if file.is_web1t_shard && !web1t_shards.insert(with_stem(path, name.trim_end_matches("_cs"))) {
            "the same data as a shard beside it"
        } else if !file.is_web1t_shard && file.group.is_some_and(|group| web1t_groups.contains(&group)) {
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
