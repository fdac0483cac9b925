//! A blocking interface to a folder in S3 or on disk.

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

use crate::failure::{http_status, is_missing, is_transient, to_user_error};
use crate::retry::RetryPolicy;
use crate::s3::{self, split_url};

/// A folder in an S3 bucket or on disk, such as the target of a push. Its methods take object names relative to that
/// folder.
pub struct Remote {
    pub(crate) store: Arc<dyn ObjectStore>,
    /// The S3 client for writes, or `None` if the remote is a folder on disk. A folder is not written through
    /// `object_store`, whose local backend neither syncs nor supports compare-and-swap.
    bucket: Option<AmazonS3>,
    /// The start of the remote's URL: `s3://BUCKET` or `file://`.
    root: String,
    prefix: Path,
    pub(crate) retry_policy: RetryPolicy,
    runtime: Runtime,
}

/// Where the writes to a [`Remote`] go: to an S3 bucket's client, or to a folder on disk.
pub(crate) enum Backend<'a> {
    Bucket(&'a AmazonS3),
    Folder(Folder),
}

/// The content and the ETag of a small remote object such as `CURRENT`, as they were read. A later compare-and-swap
/// checks against them.
#[derive(Clone, PartialEq)]
pub(crate) struct Object {
    pub(crate) content: Vec<u8>,
    pub(crate) e_tag: Option<String>,
}

impl Remote {
    /// Opens a remote folder, given as `s3://BUCKET/FOLDER`, a `file://` URL or a local path. The folder need not
    /// exist.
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
        let prefix = Path::from_absolute_path(canonicalize_existing_prefix(&folder)?)?;
        Self::new(Arc::new(LocalFileSystem::new()), None, "file://".to_owned(), prefix)
    }

    fn new(store: Arc<dyn ObjectStore>, bucket: Option<AmazonS3>, root: String, prefix: Path) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        Ok(Self { store, bucket, root, prefix, retry_policy: RetryPolicy::from_environment()?, runtime })
    }

    /// Returns a handle to the subfolder `name` of this remote folder, in the same bucket or file system.
    pub fn subfolder(self, name: &str) -> Result<Self> {
        Ok(Self { prefix: self.key(name)?, ..self })
    }

    pub(crate) fn key(&self, name: &str) -> Result<Path> {
        Ok(Path::parse(format!("{}/{name}", self.prefix))?)
    }

    /// Returns the full location of a remote object, such as `s3://BUCKET/FOLDER/NAME`, for use in messages. Unlike
    /// [`Self::url`], it is not percent-encoded.
    pub fn name(&self, name: &str) -> String {
        let pieces = [self.root.as_str(), self.prefix.as_ref(), name];
        Vec::from_iter(pieces.into_iter().filter(|piece| !piece.is_empty())).join("/")
    }

    /// Returns the percent-encoded URL of an object.
    pub fn url(&self, name: &str) -> Result<Url> {
        let mut url = Url::parse(&format!("{}/", self.root))?;
        let key = self.key(name)?;
        url.path_segments_mut()
            .map_err(|()| anyhow!("the URL has no path"))?
            .pop_if_empty()
            .extend(key.as_ref().split('/'));
        Ok(url)
    }

    /// Returns an `ObjectStore` client for this remote's bucket or file system, to hand to another library. For S3, the
    /// client does its own retries.
    pub fn object_store(&self) -> Result<Arc<dyn ObjectStore>> {
        match self.root.strip_prefix("s3://") {
            Some(bucket) => Ok(Arc::new(s3::client(bucket, self.retry_policy.to_retry_config())?)),
            None => Ok(self.store.clone()),
        }
    }

    /// Returns the file system path of the remote's object `name`, or `None` if the remote is in S3 rather than on
    /// disk.
    pub fn local_path(&self, name: &str) -> Option<std::path::PathBuf> {
        self.url(name).ok().filter(|url| url.scheme() == "file")?.to_file_path().ok()
    }

    pub(crate) fn backend(&self) -> Result<Backend<'_>> {
        match &self.bucket {
            Some(bucket) => Ok(Backend::Bucket(bucket)),
            None => Ok(Backend::Folder(Folder::new(self.local_path("").context("the folder has no path")?))),
        }
    }

    /// Runs the future `work` to completion on the remote's Tokio runtime. The caller must itself pass any request
    /// errors through [`to_user_error`], which redacts secrets.
    pub(crate) fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.block_on(work)
    }

    /// Blocks on `work`, a future that accesses the remote object `name`, and converts its error for the user, with
    /// secrets redacted.
    pub(crate) fn wait<T>(&self, name: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.block_on(work).map_err(|error| to_user_error(&self.name(name), &error))
    }

    /// Sends one object storage request for the object `name` and waits for the result, retrying transient failures.
    fn request<T>(&self, name: &str, request: impl AsyncFn(&Path) -> object_store::Result<T>) -> Result<T> {
        let key = self.key(name)?;
        self.wait(name, async { Ok(self.retry_policy.retry(async || request(&key).await).await?) })
    }

    /// Returns the metadata of a remote object, such as its size and ETag, or `None` if it does not exist.
    pub(crate) fn head(&self, name: &str) -> Result<Option<ObjectMeta>> {
        self.request(name, async |key| if_found(self.store.head(key).await))
    }

    /// Downloads a small remote object into memory, with its ETag. Returns `None` if it does not exist.
    pub(crate) fn read(&self, name: &str) -> Result<Option<Object>> {
        self.request(name, async |key| {
            let Some(found) = if_found(self.store.get(key).await)? else { return Ok(None) };
            let e_tag = found.meta.e_tag.clone();
            Ok(Some(Object { content: found.bytes().await?.into(), e_tag }))
        })
    }

    pub(crate) fn write(&self, name: &str, content: &str) -> Result<()> {
        match self.backend()? {
            Backend::Bucket(bucket) => {
                self.request(name, async |key| bucket.put(key, content.to_owned().into()).await.map(drop))
            }
            Backend::Folder(folder) => Ok(folder.write(name, content.as_bytes())?),
        }
    }

    /// Compare-and-swap: writes an object only if it still equals the earlier read `expected`, or, if that is `None`,
    /// only if it does not exist.
    ///
    /// A refusal may be caused by an earlier attempt of this same write, so the caller must then read the object.
    pub(crate) fn swap(&self, name: &str, expected: Option<&Object>, content: &str) -> Result<Swapped> {
        let bucket = match self.backend()? {
            Backend::Bucket(bucket) => bucket,
            Backend::Folder(folder) => {
                return Ok(folder.swap(name, expected.map(|object| &object.content[..]), content.as_bytes())?);
            }
        };
        let mode = match expected {
            None => PutMode::Create,
            Some(Object { e_tag: None, .. }) => return Ok(Swapped::Unsupported),
            Some(Object { e_tag, .. }) => PutMode::Update(UpdateVersion { e_tag: e_tag.clone(), version: None }),
        };
        self.request(name, async |key| {
            match bucket.put_opts(key, content.to_owned().into(), mode.clone().into()).await {
                Ok(_) => Ok(Swapped::Written),
                Err(error) => unmet_condition(&error, expected.is_some()).ok_or(error),
            }
        })
    }

    /// Makes an existing remote object survive a power cut: syncs its file if the remote is a folder on disk, and does
    /// nothing in S3.
    pub(crate) fn make_durable(&self, name: &str) -> Result<()> {
        match self.backend()? {
            Backend::Bucket(_) => Ok(()),
            Backend::Folder(folder) => Ok(folder.settle(name)?),
        }
    }

    /// Deletes an object. It is not an error if the object does not exist.
    pub(crate) fn remove(&self, name: &str) -> Result<()> {
        match self.backend()? {
            Backend::Bucket(bucket) => self.request(name, async |key| if_found(bucket.delete(key).await).map(drop)),
            Backend::Folder(folder) => Ok(folder.remove(name)?),
        }
    }

    /// Returns the metadata of all objects under a folder of the remote, at any depth.
    pub(crate) fn list(&self, folder: &str) -> Result<Vec<ObjectMeta>> {
        self.request(folder, async |key| self.store.list(Some(key)).try_collect().await)
    }

    /// Returns the names of all objects under a given folder, relative to this remote.
    pub(crate) fn list_names(&self, folder: &str) -> Result<Vec<String>> {
        let name_of = |object: &ObjectMeta| {
            let relative = object.location.as_ref().strip_prefix(self.prefix.as_ref())?;
            Some(relative.trim_start_matches('/').to_owned())
        };
        Ok(self.list(folder)?.iter().filter_map(name_of).collect())
    }

    pub fn remove_folder(&self, folder: &str) -> Result<()> {
        match self.local_path(folder) {
            Some(path) => gramstore_manifest::remove_while_in_use(&path),
            None => self.list_names(folder)?.iter().try_for_each(|name| self.remove(name))?,
        }
        Ok(())
    }
}

/// Classifies the error of a conditional S3 write: either the condition did not hold, or the server does not support
/// conditions. Returns `None` if the write failed for another reason.
fn unmet_condition(error: &Error, is_update: bool) -> Option<Swapped> {
    match (error, http_status(error)) {
        (Error::Precondition { .. }, _) | (_, Some(304 | 412)) => Some(Swapped::Refused),
        (Error::NotImplemented { .. }, _) | (_, Some(501)) => Some(Swapped::Unsupported),
        // Servers word their rejection of an unknown header in many ways. Any other cause of a 400 will also fail the
        // unconditional write that follows.
        (_, Some(400)) if is_update && !is_transient(error) => Some(Swapped::Unsupported),
        _ => None,
    }
}

/// Turns a "not found" error into `Ok(None)`.
fn if_found<T>(result: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match result {
        Err(error) if is_missing(&error) => Ok(None),
        result => result.map(Some),
    }
}

/// Makes a folder's path absolute and canonicalizes the part of it that exists.
fn canonicalize_existing_prefix(folder: &std::path::Path) -> Result<std::path::PathBuf> {
    let folder = std::path::absolute(folder)?;
    let existing = folder.ancestors().find(|path| path.exists()).unwrap_or(&folder);
    Ok(existing.canonicalize()?.join(folder.strip_prefix(existing)?))
}
