//! Expands globs, folders and archives, and skips the files that are not data.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use encoding_rs::Encoding;
use rayon::prelude::*;
use walkdir::{DirEntry, WalkDir};

use super::extent::Spool;
use super::names::{is_companion, is_companion_folder, is_never_data, natural_key};
use super::source::Source;
use super::unpack::unpack;
use super::{hugging_face, web1t};
use crate::error::{Error, Result, printable};
use crate::options::Folders;
use crate::progress::Progress;
use crate::workspace::Workspace;

/// Returns the paths that match an input argument as a glob, or `None` if it is an existing path or standard input.
fn glob_matches(input: &Path) -> Result<Option<Vec<PathBuf>>> {
    let name = input.display();
    let Some(pattern) = input.to_str().filter(|&text| text != "-") else { return Ok(None) };
    let Err(error) = input.metadata() else { return Ok(None) };
    if !pattern.contains(['*', '?', '[']) {
        return Err(Error::io(error).at(name));
    }
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let matches = glob::glob_with(pattern, options).map_err(|error| Error::usage(error).at(&name))?;
    let paths: Vec<_> = matches.collect::<Result<_, _>>().map_err(listing_error)?;
    if paths.is_empty() { Err(Error::usage("no file matches this pattern").at(name)) } else { Ok(Some(paths)) }
}

fn note_skipped(path: &Path, progress: &dyn Progress) {
    progress.note(&format!("skipped {}: not data", printable(&path.to_string_lossy())));
}

/// Converts an error from listing a folder. Its message contains a file name, so control characters are escaped.
fn listing_error(error: impl std::error::Error) -> Error {
    Error::io(printable(&error.to_string()))
}

fn files_under(folder: &Path, store: &Path, progress: &dyn Progress) -> Result<Vec<PathBuf>> {
    let store = store.canonicalize()?;
    let is_store =
        |path: &Path| path.canonicalize().is_ok_and(|path| path == store) || path.join("writer.lock").exists();
    let is_skipped =
        |entry: &DirEntry| (entry.depth() > 0 && is_companion_folder(entry.path())) || is_store(entry.path());
    let mut files = Vec::new();
    let mut entries = WalkDir::new(folder).follow_links(true).into_iter();
    while let Some(entry) = entries.next() {
        let entry = entry.map_err(listing_error)?;
        if entry.file_type().is_file() {
            files.push(entry.into_path());
        } else if entry.file_type().is_dir() && is_skipped(&entry) {
            note_skipped(entry.path(), progress);
            entries.skip_current_dir();
        } else if entry.file_name() == "_delta_log" {
            let error = Error::input("this is a Delta table, whose folder also keeps the rows that were replaced");
            return Err(error
                .at(folder.display())
                .help("export the table as plain Parquet, or name its current files"));
        }
    }
    Ok(files)
}

/// Returns the files in a folder or matched by a glob, or `None` if the input argument is a single file.
fn files_in(input: &Path, store: &Path, progress: &dyn Progress) -> Result<Option<Vec<PathBuf>>> {
    let Some(matches) = glob_matches(input)? else {
        return input.is_dir().then(|| files_under(input, store, progress)).transpose();
    };
    let mut files = Vec::new();
    for path in matches {
        // A folder that is normally skipped is included only if the pattern names it literally.
        let is_matched_companion = |folder: &Path| {
            is_companion_folder(folder) && !input.components().any(|part| Some(part.as_os_str()) == folder.file_name())
        };
        if path.ancestors().any(is_matched_companion) {
            note_skipped(&path, progress);
        } else if path.is_dir() {
            files.extend(files_under(&path, store, progress)?);
        } else {
            files.push(path);
        }
    }
    Ok(Some(files))
}

/// Expands input paths, globs, folders and archives into the files to read, skipping those that are not data. The files
/// keep the order of the arguments, and numbered ones are in numeric order.
pub(crate) fn discover(
    workspace: &Workspace,
    inputs: &[PathBuf],
    encoding: Option<&'static Encoding>,
    folders: &Folders,
) -> Result<Vec<Source>> {
    let progress = workspace.progress;
    let mut seen = HashSet::new();
    let mut files = Vec::new();
    for (number, input) in inputs.iter().enumerate() {
        if inputs.len() > 1 && is_never_data(input) {
            note_skipped(input, progress);
            continue;
        }
        let found = files_in(input, &folders.store, progress)?;
        let group = found.is_some().then_some(number);
        let mut paths = found.unwrap_or_else(|| vec![input.clone()]);
        paths.sort_by_cached_key(|path| natural_key(path));
        for path in paths {
            let name = folders.given_name(&path.display().to_string());
            if group.is_some() && is_companion(&path) {
                progress.note(&format!("skipped {name}: not data"));
                continue;
            }
            let is_new = seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone()));
            if !is_new {
                progress.note(&format!("skipped {name}: given twice"));
                continue;
            }
            let mut source = Source::open_in(folders.mirror.as_ref(), &path, name, encoding)?;
            source.group = group;
            files.push((number, source));
        }
    }

    let spool = Spool::new(&workspace.scratch);
    let unpacked: Vec<_> = files.into_par_iter().map(|(number, file)| unpack(file, number, &spool, progress)).collect();
    let mut sources = Vec::new();
    for members in unpacked {
        let mut members = members?;
        members.sort_by_cached_key(|member| natural_key(&member.path));
        sources.append(&mut members);
    }
    web1t::classify_sources(hugging_face::without_companions(sources, progress), progress)
}
