//! Copies of remote inputs, so that they are found and read exactly as local files are.
//!
//! `objects/BUCKET/KEY` is a copy, and `tags/BUCKET/KEY` says which state of the object it has.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use glob::{MatchOptions, Pattern};
use object_store::ObjectMeta;

use crate::Place;
use crate::place::split_url;

const OBJECTS_IN_FLIGHT: usize = 4;

pub fn is_url(input: &Path) -> bool {
    input.as_os_str().as_encoded_bytes().starts_with(b"s3://")
}

/// Fails on a URL where a folder is to be made, as it would become one named `s3:`. It is not repeated, as it may hold
/// a secret.
pub fn check_is_local(folder: &Path) -> Result<()> {
    ensure!(
        !is_url(folder),
        "the folder to write to must be local, and is an s3:// URL\n  help: gramstore push STORE URL sends a store there"
    );
    Ok(())
}

/// The objects of an input, and whether it is a pattern. An object comes before a folder, and that before a pattern.
fn find(bucket: &Place, key: &str) -> Result<(Vec<ObjectMeta>, bool)> {
    if !key.is_empty()
        && !key.ends_with('/')
        && let Some(object) = bucket.head(key)?
    {
        return Ok((vec![object], false));
    }
    let (mut found, special) = (bucket.list(key)?, key.find(['*', '?', '[']));
    let special = special.filter(|_| found.is_empty());
    if let Some(special) = special {
        let (pattern, options) = (
            Pattern::new(key.trim_end_matches('/'))?,
            MatchOptions { require_literal_separator: true, ..MatchOptions::new() },
        );
        found = bucket.list(key[..special].rsplit_once('/').map_or("", |(folder, _)| folder))?;
        found.retain(|object| {
            Path::new(object.location.as_ref()).ancestors().any(|path| pattern.matches_path_with(path, options))
        });
    }
    // Consoles make a folder as an empty object of its name.
    let keys = found.iter().flat_map(|object| Path::new(object.location.as_ref()).ancestors().skip(1));
    let folders: HashSet<PathBuf> = keys.chain([Path::new(key)]).map(Path::to_owned).collect();
    found.retain(|object| object.size > 0 || !folders.contains(Path::new(object.location.as_ref())));
    ensure!(!found.is_empty(), "{}: no object has this name, lies under it or matches it", bucket.name(key));
    Ok((found, special.is_some()))
}

/// Removes the files under `folder` that are not wanted, and the folders that this empties.
fn prune(folder: &Path, is_wanted: &dyn Fn(&Path) -> bool) -> Result<()> {
    for entry in fs::read_dir(folder).into_iter().flatten() {
        match entry?.path() {
            path if path.is_dir() => prune(&path, is_wanted)?,
            path if !is_wanted(&path) => fs::remove_file(path)?,
            _ => {}
        }
    }
    let _ = fs::remove_dir(folder);
    Ok(())
}

fn tag(object: &ObjectMeta) -> String {
    format!("{:?} {} {}", object.e_tag, object.size, object.last_modified.timestamp())
}

/// Brings `folder` up to date with the URLs among the inputs, and returns the inputs with local paths in their
/// place, and the folder of the copies.
pub fn mirror(inputs: &[PathBuf], folder: &Path, note: &dyn Fn(&str)) -> Result<(Vec<PathBuf>, PathBuf)> {
    let (objects, tags) = (folder.join("objects"), folder.join("tags"));
    let (mut local, mut buckets) = (Vec::new(), BTreeMap::new());
    for input in inputs {
        let Some((name, key)) = input.to_str().map_or(Ok(None), split_url)? else {
            let is_web = ["http://", "https://", "gs://"]
                .iter()
                .any(|scheme| input.as_os_str().as_encoded_bytes().starts_with(scheme.as_bytes()));
            ensure!(
                !is_web || input.exists(),
                "of URLs, only s3:// can be an input\n  help: download the file first, or pipe it in as -"
            );
            local.push(input.clone());
            continue;
        };
        let (bucket, wanted) = match buckets.entry(name) {
            std::collections::btree_map::Entry::Vacant(entry) => {
                entry.insert((Place::open(&format!("s3://{name}"))?, BTreeMap::new()))
            }
            std::collections::btree_map::Entry::Occupied(entry) => entry.into_mut(),
        };
        let (found, is_pattern) = find(bucket, key)?;
        wanted.extend(found.into_iter().map(|object| (Path::new(name).join(object.location.as_ref()), object)));
        let root = if is_pattern { Pattern::escape(&objects.to_string_lossy()).into() } else { objects.clone() };
        local.push(root.join(name).join(key.trim_matches('/')));
    }
    let is_wanted = |path: &Path| {
        let key = path.strip_prefix(&objects).or(path.strip_prefix(&tags));
        key.is_ok_and(|key| buckets.values().any(|(_, wanted)| wanted.contains_key(key)))
    };
    prune(folder, &is_wanted).with_context(|| folder.display().to_string())?;

    for (bucket, wanted) in buckets.values() {
        let is_current = |key: &Path, object: &ObjectMeta| {
            fs::read_to_string(tags.join(key)).is_ok_and(|known| known == tag(object)) && objects.join(key).is_file()
        };
        let stale: Vec<_> = wanted.iter().filter(|(key, object)| !is_current(key, object)).collect();
        note(&format!("{}: fetching {} of {} object(s)", bucket.name(""), stale.len(), wanted.len()));
        let fetch = async |(key, object): (&PathBuf, &ObjectMeta)| {
            let (copy, mark) = (objects.join(key), tags.join(key));
            [&copy, &mark].iter().filter_map(|path| path.parent()).try_for_each(fs::create_dir_all)?;
            // The tag goes first and comes back last, so that it never vouches for half a copy, even after a power cut.
            fs::File::create(&mark)?.sync_all()?;
            bucket.save(object, &copy).await?;
            fs::File::open(&copy)?.sync_all()?;
            anyhow::Ok(fs::write(mark, tag(object))?)
        };
        let named = async |entry: (&PathBuf, &ObjectMeta)| {
            fetch(entry).await.map_err(|error| anyhow::anyhow!("{}: {error:#}", entry.1.location))
        };
        bucket.wait("", stream::iter(stale).map(named).buffer_unordered(OBJECTS_IN_FLIGHT).try_collect::<()>())?;
    }
    Ok((local, objects))
}
