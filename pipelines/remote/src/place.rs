//! A folder in object storage or on disk, behind blocking calls.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use futures::TryStreamExt;
use gramstore_manifest::{Folder, Swapped};
use object_store::aws::AmazonS3;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{Error, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, UpdateVersion};
use tokio::runtime::Runtime;
use url::Url;

use crate::failure::{explained, is_missing, may_pass, status_of};
use crate::patience::RetryPolicy;
use crate::s3::{self, split_url};

pub struct Place {
    pub(crate) store: Arc<dyn ObjectStore>,
    /// The same store, if it is one. On disk it serves only for reading, as it syncs nothing and cannot swap.
    bucket: Option<AmazonS3>,
    /// The scheme and the bucket.
    root: String,
    prefix: Path,
    pub(crate) patience: RetryPolicy,
    runtime: Runtime,
}

/// What a place is written through.
pub(crate) enum Medium<'a> {
    Bucket(&'a AmazonS3),
    Folder(Folder),
}

/// A small object as it was read.
#[derive(Clone, PartialEq)]
pub(crate) struct Object {
    pub(crate) content: Vec<u8>,
    pub(crate) e_tag: Option<String>,
}

impl Place {
    /// `s3://BUCKET/FOLDER`, a `file://` URL or a path.
    pub fn open(url: &str) -> Result<Self> {
        if let Some((bucket, key)) = split_url(url)? {
            let client = s3::client(bucket, RetryPolicy::no_retries())?;
            return Self::new(Arc::new(client.clone()), Some(client), format!("s3://{bucket}"), Path::parse(key)?);
        }
        let folder = match url.split_once("://") {
            None => url.into(),
            Some(("file", _)) => {
                let folder = Url::parse(url).ok().and_then(|url| url.to_file_path().ok());
                folder.context("expected a URL such as file:///folder")?
            }
            Some((scheme, _)) => bail!("{scheme}:// is not supported; use s3:// or a folder"),
        };
        let prefix = Path::from_absolute_path(resolved(&folder)?)?;
        Self::new(Arc::new(LocalFileSystem::new()), None, "file://".to_owned(), prefix)
    }

    fn new(store: Arc<dyn ObjectStore>, bucket: Option<AmazonS3>, root: String, prefix: Path) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        Ok(Self { store, bucket, root, prefix, patience: RetryPolicy::from_environment()?, runtime })
    }

    /// A folder within this one.
    pub fn within(self, name: &str) -> Result<Self> {
        Ok(Self { prefix: self.key(name)?, ..self })
    }

    pub(crate) fn key(&self, name: &str) -> Result<Path> {
        Ok(Path::parse(format!("{}/{name}", self.prefix))?)
    }

    /// For messages.
    pub fn name(&self, name: &str) -> String {
        let pieces = [self.root.as_str(), self.prefix.as_ref(), name];
        Vec::from_iter(pieces.into_iter().filter(|piece| !piece.is_empty())).join("/")
    }

    /// For programs.
    pub fn url(&self, name: &str) -> Result<Url> {
        let mut url = Url::parse(&format!("{}/", self.root))?;
        let key = self.key(name)?;
        url.path_segments_mut()
            .map_err(|()| anyhow!("the URL has no path"))?
            .pop_if_empty()
            .extend(key.as_ref().split('/'));
        Ok(url)
    }

    /// A client that tries again by itself.
    pub fn object_store(&self) -> Result<Arc<dyn ObjectStore>> {
        match self.root.strip_prefix("s3://") {
            Some(bucket) => Ok(Arc::new(s3::client(bucket, self.patience.as_retries())?)),
            None => Ok(self.store.clone()),
        }
    }

    /// The file that has an object, if this place is on disk.
    pub fn local_path(&self, name: &str) -> Option<std::path::PathBuf> {
        self.url(name).ok().filter(|url| url.scheme() == "file")?.to_file_path().ok()
    }

    pub(crate) fn medium(&self) -> Result<Medium<'_>> {
        match &self.bucket {
            Some(bucket) => Ok(Medium::Bucket(bucket)),
            None => Ok(Medium::Folder(Folder::new(self.local_path("").context("the folder has no path")?))),
        }
    }

    /// For work that has [`explained`] its errors itself.
    pub(crate) fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.block_on(work)
    }

    /// Calls to the store go through here, so that no error keeps a secret.
    pub(crate) fn wait<T>(&self, name: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.block_on(work).map_err(|error| explained(&self.name(name), &error))
    }

    /// One request about an object, with its retries.
    fn ask<T>(&self, name: &str, request: impl AsyncFn(&Path) -> object_store::Result<T>) -> Result<T> {
        let key = self.key(name)?;
        self.wait(name, async { Ok(self.patience.retry(async || request(&key).await).await?) })
    }

    pub(crate) fn head(&self, name: &str) -> Result<Option<ObjectMeta>> {
        self.ask(name, async |key| if_found(self.store.head(key).await))
    }

    pub(crate) fn read(&self, name: &str) -> Result<Option<Object>> {
        self.ask(name, async |key| {
            let Some(found) = if_found(self.store.get(key).await)? else { return Ok(None) };
            let e_tag = found.meta.e_tag.clone();
            Ok(Some(Object { content: found.bytes().await?.into(), e_tag }))
        })
    }

    pub(crate) fn write(&self, name: &str, content: &str) -> Result<()> {
        match self.medium()? {
            Medium::Bucket(bucket) => {
                self.ask(name, async |key| bucket.put(key, content.to_owned().into()).await.map(drop))
            }
            Medium::Folder(folder) => Ok(folder.write(name, content.as_bytes())?),
        }
    }

    /// Writes an object only if it is still as `expected`, or with `None` if it does not exist. A refusal may be due to an
    /// earlier try of this same write, so the caller must read what is there.
    pub(crate) fn swap(&self, name: &str, expected: Option<&Object>, content: &str) -> Result<Swapped> {
        let bucket = match self.medium()? {
            Medium::Bucket(bucket) => bucket,
            Medium::Folder(folder) => {
                return Ok(folder.swap(name, expected.map(|object| &object.content[..]), content.as_bytes())?);
            }
        };
        let mode = match expected {
            None => PutMode::Create,
            Some(Object { e_tag: None, .. }) => return Ok(Swapped::Unsupported),
            Some(Object { e_tag, .. }) => PutMode::Update(UpdateVersion { e_tag: e_tag.clone(), version: None }),
        };
        self.ask(name, async |key| match bucket.put_opts(key, content.to_owned().into(), mode.clone().into()).await {
            Ok(_) => Ok(Swapped::Written),
            Err(error) => unmet_condition(&error, expected.is_some()).ok_or(error),
        })
    }

    /// Makes sure that an object that is there lasts.
    pub(crate) fn settle(&self, name: &str) -> Result<()> {
        match self.medium()? {
            Medium::Bucket(_) => Ok(()),
            Medium::Folder(folder) => Ok(folder.settle(name)?),
        }
    }

    /// The object need not exist.
    pub(crate) fn remove(&self, name: &str) -> Result<()> {
        match self.medium()? {
            Medium::Bucket(bucket) => self.ask(name, async |key| if_found(bucket.delete(key).await).map(drop)),
            Medium::Folder(folder) => Ok(folder.remove(name)?),
        }
    }

    /// All objects under a folder.
    pub(crate) fn list(&self, folder: &str) -> Result<Vec<ObjectMeta>> {
        self.ask(folder, async |key| self.store.list(Some(key)).try_collect().await)
    }

    /// The names of those objects, as the other calls take them.
    pub(crate) fn names_in(&self, folder: &str) -> Result<Vec<String>> {
        let name_of = |object: &ObjectMeta| {
            let within = object.location.as_ref().strip_prefix(self.prefix.as_ref())?;
            Some(within.trim_start_matches('/').to_owned())
        };
        Ok(self.list(folder)?.iter().filter_map(name_of).collect())
    }

    pub fn remove_folder(&self, folder: &str) -> Result<()> {
        match self.local_path(folder) {
            Some(path) => gramstore_manifest::remove_while_in_use(&path),
            None => self.names_in(folder)?.iter().try_for_each(|name| self.remove(name))?,
        }
        Ok(())
    }
}

/// What a failed conditional write says of its condition, if anything.
fn unmet_condition(error: &Error, is_update: bool) -> Option<Swapped> {
    match (error, status_of(error)) {
        (Error::Precondition { .. }, _) | (_, Some(304 | 412)) => Some(Swapped::Refused),
        (Error::NotImplemented { .. }, _) | (_, Some(501)) => Some(Swapped::Unsupported),
        // Servers name a header that they do not know in many ways. Any other cause will fail the plain write too.
        (_, Some(400)) if is_update && !may_pass(error) => Some(Swapped::Unsupported),
        _ => None,
    }
}

fn if_found<T>(result: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match result {
        Err(error) if is_missing(&error) => Ok(None),
        result => result.map(Some),
    }
}

/// An absolute path without `..`, for a folder that need not exist.
fn resolved(folder: &std::path::Path) -> Result<std::path::PathBuf> {
    let folder = std::path::absolute(folder)?;
    let existing = folder.ancestors().find(|path| path.exists()).unwrap_or(&folder);
    Ok(existing.canonicalize()?.join(folder.strip_prefix(existing)?))
}
