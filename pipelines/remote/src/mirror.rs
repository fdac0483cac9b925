//! Copies of remote inputs, so that they are found and read exactly as local files are.
//!
//! `objects/BUCKET/KEY` is a copy, and `tags/BUCKET/KEY` says which state of the object it has.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use glob::{MatchOptions, Pattern};
use gramstore_schemas::paths::CURRENT;
use object_store::ObjectMeta;

use crate::failure::explained;
use crate::hollow::{BLOCK_BYTES, LazyDownload};
use crate::place::Place;
use crate::s3::split_url;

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

/// The objects that an input names.
struct Found {
    objects: Vec<ObjectMeta>,
    is_pattern: bool,
}

/// A key is taken for an object first, then for a folder, and then for a pattern.
fn find(bucket: &Place, key: &str) -> Result<Found> {
    if !key.is_empty()
        && !key.ends_with('/')
        && let Some(object) = bucket.head(key)?
    {
        return Ok(Found { objects: vec![object], is_pattern: false });
    }
    let mut found = Found { objects: bucket.list(key)?, is_pattern: false };
    if found.objects.is_empty()
        && let Some(first_wildcard) = key.find(['*', '?', '['])
    {
        found = Found { objects: matching(bucket, key, first_wildcard)?, is_pattern: true };
    }
    drop_folder_markers(&mut found.objects, key);
    ensure!(!found.objects.is_empty(), "{}: no object has this name, lies under it or matches it", bucket.name(key));
    Ok(found)
}

/// The objects that match `pattern`, or lie in a folder that does.
fn matching(bucket: &Place, pattern: &str, first_wildcard: usize) -> Result<Vec<ObjectMeta>> {
    let fixed_folder = pattern[..first_wildcard].rsplit_once('/').map_or("", |(folder, _)| folder);
    let pattern = Pattern::new(pattern.trim_end_matches('/'))?;
    let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
    let mut objects = bucket.list(fixed_folder)?;
    objects.retain(|object| path_of(object).ancestors().any(|path| pattern.matches_path_with(path, options)));
    Ok(objects)
}

/// Consoles make a folder as an empty object of its name.
fn drop_folder_markers(objects: &mut Vec<ObjectMeta>, key: &str) {
    let parents = objects.iter().flat_map(|object| path_of(object).ancestors().skip(1));
    let folders: HashSet<PathBuf> = parents.chain([Path::new(key)]).map(Path::to_owned).collect();
    objects.retain(|object| object.size > 0 || !folders.contains(path_of(object)));
}

fn path_of(object: &ObjectMeta) -> &Path {
    Path::new(object.location.as_ref())
}

/// Removes the files under `folder` that are not wanted, and the folders that this empties.
fn prune(folder: &Path, is_wanted: &dyn Fn(&Path) -> bool) -> Result<()> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        entries => entries?,
    };
    for entry in entries {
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

/// A bucket, and the objects that the inputs name in it, by `BUCKET/KEY`.
struct Wanted {
    bucket: Place,
    objects: BTreeMap<PathBuf, ObjectMeta>,
    /// Those that are fetched as they are read.
    hollow: BTreeMap<PathBuf, LazyDownload>,
}

/// When the objects are fetched.
#[derive(Clone, Copy, PartialEq)]
pub enum Fetching {
    AtOnce,
    /// For inputs of which most will only be recognised.
    AsRead,
}

/// The copies of some inputs.
pub struct Mirrored {
    copies: Copies,
    buckets: Vec<Wanted>,
}

impl Mirrored {
    /// It has a copy of each remote input `s3://BUCKET/KEY` as `BUCKET/KEY`.
    pub fn folder(&self) -> &Path {
        &self.copies.objects
    }

    fn find<'a>(&'a self, copy: &'a Path) -> Option<(&'a Wanted, &'a Path, &'a ObjectMeta)> {
        let key = copy.strip_prefix(self.folder()).ok()?;
        self.buckets.iter().find_map(|wanted| Some((wanted, key, wanted.objects.get(key)?)))
    }

    /// What stands for the content of a copy's object. `None` if the bucket has given it no entity tag.
    pub fn tag(&self, copy: &Path) -> Option<String> {
        self.find(copy).filter(|(.., object)| object.e_tag.is_some()).map(|(.., object)| tag(object))
    }

    /// Must come before each read of a copy that has a tag.
    pub fn fill(&self, copy: &Path, bytes: Range<u64>) -> Result<()> {
        let Some((wanted, key, object)) = self.find(copy) else { return Ok(()) };
        let Some(hollow) = wanted.hollow.get(key) else { return Ok(()) };
        let is_completed = hollow.fill(&wanted.bucket, object, copy, bytes)?;
        if is_completed { self.copies.vouch_for(key, object) } else { Ok(()) }
    }
}

/// The two folders of a mirror.
struct Copies {
    objects: PathBuf,
    tags: PathBuf,
}

impl Copies {
    /// The `BUCKET/KEY` that a copy or a tag is of.
    fn key_of<'a>(&self, file: &'a Path) -> Option<&'a Path> {
        file.strip_prefix(&self.objects).or(file.strip_prefix(&self.tags)).ok()
    }

    fn is_current(&self, key: &Path, object: &ObjectMeta) -> bool {
        let has_same_tag = fs::read_to_string(self.tags.join(key)).is_ok_and(|known| known == tag(object));
        has_same_tag && self.objects.join(key).is_file()
    }

    /// Makes room for a copy, and returns its path. The tag goes first and comes back last, so that it never vouches for half a
    /// copy, even after a power cut.
    fn prepare(&self, key: &Path) -> Result<PathBuf> {
        let copy = self.objects.join(key);
        let tag_file = self.tags.join(key);
        for folder in [copy.parent(), tag_file.parent()].into_iter().flatten() {
            fs::create_dir_all(folder)?;
        }
        fs::File::create(&tag_file)?.sync_all()?;
        Ok(copy)
    }

    fn vouch_for(&self, key: &Path, object: &ObjectMeta) -> Result<()> {
        fs::File::open(self.objects.join(key))?.sync_all()?;
        Ok(fs::write(self.tags.join(key), tag(object))?)
    }

    async fn fetch(&self, bucket: &Place, key: &Path, object: &ObjectMeta) -> Result<()> {
        bucket.save(object, &self.prepare(key)?).await?;
        self.vouch_for(key, object)
    }

    fn update(&self, wanted: &mut Wanted, fetching: Fetching, note: &dyn Fn(&str)) -> Result<()> {
        let Wanted { bucket, objects, hollow } = wanted;
        // The files of a store are mapped, and not read.
        let has_store = objects.keys().any(|key| key.ends_with(CURRENT));
        let may_wait = |object: &ObjectMeta| {
            fetching == Fetching::AsRead && !has_store && object.e_tag.is_some() && object.size > BLOCK_BYTES
        };
        let stale = objects.iter().filter(|(key, object)| !self.is_current(key, object));
        let (waiting, stale): (Vec<_>, Vec<_>) = stale.partition(|(_, object)| may_wait(object));
        let later = match waiting.len() {
            0 => String::new(),
            waiting => format!(", and of {waiting} more only what is read"),
        };
        note(&format!("{}: fetching {} of {} object(s){later}", bucket.name(""), stale.len(), objects.len()));
        for (key, object) in waiting {
            hollow.insert(key.clone(), LazyDownload::create(&self.prepare(key)?, object)?);
        }
        let fetch = async |(key, object): (&PathBuf, &ObjectMeta)| {
            let fetched = self.fetch(bucket, key, object).await;
            fetched.map_err(|error| explained(&bucket.name(object.location.as_ref()), &error))
        };
        bucket.block_on(stream::iter(stale).map(fetch).buffer_unordered(OBJECTS_IN_FLIGHT).try_collect::<()>())
    }
}

fn check_is_no_web_url(input: &Path) -> Result<()> {
    let name = input.as_os_str().as_encoded_bytes();
    let is_web = ["http://", "https://", "gs://"].iter().any(|scheme| name.starts_with(scheme.as_bytes()));
    ensure!(
        !is_web || input.exists(),
        "of URLs, only s3:// can be an input\n  help: download the file first, or pipe it in as -"
    );
    Ok(())
}

/// Brings `folder` up to date with the URLs among the inputs, and returns the inputs with local paths in their
/// place.
pub fn mirror(
    inputs: &[PathBuf],
    folder: &Path,
    fetching: Fetching,
    note: &dyn Fn(&str),
) -> Result<(Vec<PathBuf>, Mirrored)> {
    let copies = Copies { objects: folder.join("objects"), tags: folder.join("tags") };
    let mut local = Vec::new();
    let mut buckets = BTreeMap::new();
    for input in inputs {
        let Some((name, key)) = input.to_str().map_or(Ok(None), split_url)? else {
            check_is_no_web_url(input)?;
            local.push(input.clone());
            continue;
        };
        let wanted = match buckets.entry(name) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let bucket = Place::open(&format!("s3://{name}"))?;
                entry.insert(Wanted { bucket, objects: BTreeMap::new(), hollow: BTreeMap::new() })
            }
        };
        let Found { objects, is_pattern } = find(&wanted.bucket, key)?;
        wanted.objects.extend(objects.into_iter().map(|object| (Path::new(name).join(path_of(&object)), object)));
        let root = match is_pattern {
            true => Pattern::escape(&copies.objects.to_string_lossy()).into(),
            false => copies.objects.clone(),
        };
        local.push(root.join(name).join(key.trim_matches('/')));
    }

    let is_wanted = |key: &Path| buckets.values().any(|wanted| wanted.objects.contains_key(key));
    prune(folder, &|file| copies.key_of(file).is_some_and(is_wanted)).with_context(|| folder.display().to_string())?;
    for wanted in buckets.values_mut() {
        copies.update(wanted, fetching, note)?;
    }
    Ok((local, Mirrored { copies, buckets: buckets.into_values().collect() }))
}
