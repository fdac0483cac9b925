//! Keeps local copies of remote inputs, so that they are found and read exactly as local files are.
//!
//! In the mirror's folder, `objects/BUCKET/KEY` is the copy of an object. `tags/BUCKET/KEY` is its *tag*: the ETag,
//! size and modification time of the object when it was copied.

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

use crate::failure::to_user_error;
use crate::lazy_download::{BLOCK_BYTES, LazyDownload};
use crate::remote::Remote;
use crate::s3::split_url;

const OBJECTS_IN_FLIGHT: usize = 4;

/// Returns whether a build's input path is an `s3://` URL.
pub fn is_url(input: &Path) -> bool {
    input.as_os_str().as_encoded_bytes().starts_with(b"s3://")
}

/// Fails if an output folder is an `s3://` URL, which would create a local folder named `s3:`. The error does not quote
/// the URL, as it may hold a secret.
pub fn check_is_local(folder: &Path) -> Result<()> {
    ensure!(
        !is_url(folder),
        "the output folder must be local, not an s3:// URL\n  help: upload a store with gramstore push STORE URL"
    );
    Ok(())
}

/// The S3 objects that one input URL refers to, and whether the URL was read as a glob pattern.
struct Matches {
    objects: Vec<ObjectMeta>,
    is_pattern: bool,
}

/// Finds the objects in an S3 bucket that the `key` of an input URL refers to. The key is tried as an object's name,
/// then as a folder, then as a glob pattern.
fn find(bucket: &Remote, key: &str) -> Result<Matches> {
    if !key.is_empty()
        && !key.ends_with('/')
        && let Some(object) = bucket.head(key)?
    {
        return Ok(Matches { objects: vec![object], is_pattern: false });
    }
    let mut found = Matches { objects: bucket.list(key)?, is_pattern: false };
    if found.objects.is_empty()
        && let Some(first_wildcard) = key.find(['*', '?', '['])
    {
        found = Matches { objects: matching(bucket, key, first_wildcard)?, is_pattern: true };
    }
    drop_folder_markers(&mut found.objects, key);
    ensure!(
        !found.objects.is_empty(),
        "{}: no object has this name, is in this folder or matches it",
        bucket.name(key)
    );
    Ok(found)
}

/// Returns the objects in an S3 bucket that match the glob `pattern`, or are in a folder that does.
fn matching(bucket: &Remote, pattern: &str, first_wildcard: usize) -> Result<Vec<ObjectMeta>> {
    let fixed_folder = pattern[..first_wildcard].rsplit_once('/').map_or("", |(folder, _)| folder);
    let pattern = Pattern::new(pattern.trim_end_matches('/'))?;
    let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
    let mut objects = bucket.list(fixed_folder)?;
    objects.retain(|object| path_of(object).ancestors().any(|path| pattern.matches_path_with(path, options)));
    Ok(objects)
}

/// Removes from a bucket listing the empty objects that S3 consoles create to represent folders.
fn drop_folder_markers(objects: &mut Vec<ObjectMeta>, key: &str) {
    let parents = objects.iter().flat_map(|object| path_of(object).ancestors().skip(1));
    let folders: HashSet<PathBuf> = parents.chain([Path::new(key)]).map(Path::to_owned).collect();
    objects.retain(|object| object.size > 0 || !folders.contains(path_of(object)));
}

fn path_of(object: &ObjectMeta) -> &Path {
    Path::new(object.location.as_ref())
}

/// Deletes the files under a folder that fail the predicate `is_wanted`, and any folders that are then empty.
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

/// Returns a string that identifies an object's content: its ETag, size and modification time.
fn tag(object: &ObjectMeta) -> String {
    format!("{:?} {} {}", object.e_tag, object.size, object.last_modified.timestamp())
}

/// An S3 bucket, and those of its objects that are inputs of a build. Both maps are keyed by `BUCKET/KEY`.
struct BucketInputs {
    bucket: Remote,
    objects: BTreeMap<PathBuf, ObjectMeta>,
    /// The download progress of each input object that is fetched only as it is read, keyed by `BUCKET/KEY`.
    lazy_downloads: BTreeMap<PathBuf, LazyDownload>,
}

/// Whether a build's S3 inputs are downloaded in full at the start, or only as they are read.
#[derive(Clone, Copy, PartialEq)]
pub enum DownloadMode {
    /// Download every S3 input in full before any is read.
    Eager,
    /// Download large S3 inputs only as they are read. This suits runs that read most inputs only to detect their
    /// format.
    Lazy,
}

/// The local copies of a build's remote inputs.
pub struct InputMirror {
    folders: MirrorFolders,
    buckets: Vec<BucketInputs>,
}

impl InputMirror {
    /// Returns the folder that holds the copy of each input `s3://BUCKET/KEY`, at `BUCKET/KEY`.
    pub fn folder(&self) -> &Path {
        &self.folders.objects
    }

    fn find<'a>(&'a self, copy: &'a Path) -> Option<(&'a BucketInputs, &'a Path, &'a ObjectMeta)> {
        let key = copy.strip_prefix(self.folder()).ok()?;
        self.buckets.iter().find_map(|group| Some((group, key, group.objects.get(key)?)))
    }

    /// Returns the ETag, size and modification time of the S3 object whose local copy is the file `copy`, as a string
    /// that identifies its content. Returns `None` if the object has no ETag, or if `copy` is not a copy of a remote
    /// input.
    pub fn tag(&self, copy: &Path) -> Option<String> {
        self.find(copy).filter(|(.., object)| object.e_tag.is_some()).map(|(.., object)| tag(object))
    }

    /// Downloads the range `bytes` of an S3 input into its local file `copy`, if it is still missing. Call this before
    /// each read of a copy for which `tag` returns a value.
    pub fn fill(&self, copy: &Path, bytes: Range<u64>) -> Result<()> {
        let Some((group, key, object)) = self.find(copy) else { return Ok(()) };
        let Some(download) = group.lazy_downloads.get(key) else { return Ok(()) };
        let is_completed = download.fill(&group.bucket, object, copy, bytes)?;
        if is_completed { self.folders.mark_complete(key, object) } else { Ok(()) }
    }
}

/// The two local folders that cache S3 inputs: the folder `objects` has the copies, and the folder `tags` has the ETag,
/// size and modification time of each object when it was copied.
struct MirrorFolders {
    objects: PathBuf,
    tags: PathBuf,
}

impl MirrorFolders {
    /// Returns the `BUCKET/KEY` part of a path in the cache of S3 inputs, whether under `objects` or under `tags`.
    fn key_of<'a>(&self, file: &'a Path) -> Option<&'a Path> {
        file.strip_prefix(&self.objects).or(file.strip_prefix(&self.tags)).ok()
    }

    /// Returns whether the cache of S3 inputs has a complete and up-to-date local copy of a given object.
    fn is_current(&self, key: &Path, object: &ObjectMeta) -> bool {
        let has_same_tag = fs::read_to_string(self.tags.join(key)).is_ok_and(|known| known == tag(object));
        has_same_tag && self.objects.join(key).is_file()
    }

    /// Prepares to download an S3 input: creates its folders, empties the tag file that marks its local copy as valid,
    /// and returns the copy's path. The tag is cleared first and written last, so that a partial copy never counts as
    /// valid, even after a power cut.
    fn prepare(&self, key: &Path) -> Result<PathBuf> {
        let copy = self.objects.join(key);
        let tag_file = self.tags.join(key);
        for folder in [copy.parent(), tag_file.parent()].into_iter().flatten() {
            fs::create_dir_all(folder)?;
        }
        fs::File::create(&tag_file)?.sync_all()?;
        Ok(copy)
    }

    /// Syncs the fully downloaded copy of an S3 input to disk, and then marks it as valid by writing the object's ETag,
    /// size and modification time to its tag file.
    fn mark_complete(&self, key: &Path, object: &ObjectMeta) -> Result<()> {
        fs::File::open(self.objects.join(key))?.sync_all()?;
        Ok(fs::write(self.tags.join(key), tag(object))?)
    }

    async fn fetch(&self, bucket: &Remote, key: &Path, object: &ObjectMeta) -> Result<()> {
        bucket.save(object, &self.prepare(key)?).await?;
        self.mark_complete(key, object)
    }

    /// Downloads the input objects of one S3 bucket whose local copies are missing or stale, or sets them up to be
    /// downloaded as they are read.
    fn update(&self, group: &mut BucketInputs, mode: DownloadMode, note: &dyn Fn(&str)) -> Result<()> {
        let BucketInputs { bucket, objects, lazy_downloads } = group;
        // A store's files are memory-mapped, so they cannot be downloaded on demand.
        let has_store = objects.keys().any(|key| key.ends_with(CURRENT));
        let can_defer = |object: &ObjectMeta| {
            mode == DownloadMode::Lazy && !has_store && object.e_tag.is_some() && object.size > BLOCK_BYTES
        };
        let stale = objects.iter().filter(|(key, object)| !self.is_current(key, object));
        let (deferred, stale): (Vec<_>, Vec<_>) = stale.partition(|(_, object)| can_defer(object));
        let later = match deferred.len() {
            0 => String::new(),
            deferred => format!(", and {deferred} more on demand"),
        };
        note(&format!("{}: fetching {} of {} object(s){later}", bucket.name(""), stale.len(), objects.len()));
        for (key, object) in deferred {
            lazy_downloads.insert(key.clone(), LazyDownload::create(&self.prepare(key)?, object)?);
        }
        let fetch = async |(key, object): (&PathBuf, &ObjectMeta)| {
            let fetched = self.fetch(bucket, key, object).await;
            fetched.map_err(|error| to_user_error(&bucket.name(object.location.as_ref()), &error))
        };
        bucket.block_on(stream::iter(stale).map(fetch).buffer_unordered(OBJECTS_IN_FLIGHT).try_collect::<()>())
    }
}

fn reject_web_url(input: &Path) -> Result<()> {
    let name = input.as_os_str().as_encoded_bytes();
    let is_web = ["http://", "https://", "gs://"].iter().any(|scheme| name.starts_with(scheme.as_bytes()));
    ensure!(
        !is_web || input.exists(),
        "only s3:// URLs can be inputs\n  help: download the file first, or pipe it in as -"
    );
    Ok(())
}

/// Updates the local cache in a given folder to hold copies of exactly the objects that the `s3://` URLs among a
/// build's inputs refer to. Returns the inputs with each URL replaced by a local path, and a handle to the cache.
pub fn mirror(
    inputs: &[PathBuf],
    folder: &Path,
    mode: DownloadMode,
    note: &dyn Fn(&str),
) -> Result<(Vec<PathBuf>, InputMirror)> {
    let folders = MirrorFolders { objects: folder.join("objects"), tags: folder.join("tags") };
    let mut local = Vec::new();
    let mut buckets = BTreeMap::new();
    for input in inputs {
        let Some((name, key)) = input.to_str().map_or(Ok(None), split_url)? else {
            reject_web_url(input)?;
            local.push(input.clone());
            continue;
        };
        let group = match buckets.entry(name) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let bucket = Remote::open(&format!("s3://{name}"))?;
                entry.insert(BucketInputs { bucket, objects: BTreeMap::new(), lazy_downloads: BTreeMap::new() })
            }
        };
        let Matches { objects, is_pattern } = find(&group.bucket, key)?;
        group.objects.extend(objects.into_iter().map(|object| (Path::new(name).join(path_of(&object)), object)));
        let root = match is_pattern {
            true => Pattern::escape(&folders.objects.to_string_lossy()).into(),
            false => folders.objects.clone(),
        };
        local.push(root.join(name).join(key.trim_matches('/')));
    }

    let is_wanted = |key: &Path| buckets.values().any(|group| group.objects.contains_key(key));
    prune(folder, &|file| folders.key_of(file).is_some_and(is_wanted)).with_context(|| folder.display().to_string())?;
    for group in buckets.values_mut() {
        folders.update(group, mode, note)?;
    }
    Ok((local, InputMirror { folders, buckets: buckets.into_values().collect() }))
}
