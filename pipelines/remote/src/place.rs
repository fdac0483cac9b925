//! A folder in object storage or on disk, behind blocking calls.

use std::env;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use futures::TryStreamExt;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ClientConfigKey, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, RetryConfig};
use tokio::runtime::Runtime;
use url::Url;

use crate::secrets::without_secrets;

/// The code that S3 answers with.
const NO_BUCKET: &str = "NoSuchBucket";
/// The library's default is too short for several parts at a time on a slow line.
const REQUEST_TIMEOUT: &str = "300s";
/// These go into a request as they are, and the library panics on what a request cannot hold.
const VERBATIM_VARIABLES: [&str; 7] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SESSION_TOKEN",
    "AWS_REGION",
    "AWS_DEFAULT_REGION",
    "AWS_ENDPOINT",
    "AWS_ENDPOINT_URL",
    "AWS_ENDPOINT_URL_S3",
];

pub struct Place {
    pub(crate) store: Arc<dyn ObjectStore>,
    /// The scheme and the bucket.
    root: String,
    prefix: Path,
    runtime: Runtime,
}

/// What became of a write.
pub(crate) enum Put {
    Written,
    /// The write was to create the object, and it exists.
    Exists,
}

fn s3(bucket: &str) -> Result<Arc<dyn ObjectStore>> {
    let retry = RetryConfig { max_retries: 5, retry_timeout: Duration::from_secs(600), ..RetryConfig::default() };
    let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
    let endpoints =
        [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint].map(|key| builder.get_config_value(&key));
    if let Some(endpoint) = endpoints.into_iter().flatten().next() {
        let scheme = Url::parse(&endpoint).map(|url| url.scheme().to_owned()).unwrap_or_default();
        ensure!(
            ["http", "https"].contains(&scheme.as_str()),
            "the endpoint in AWS_ENDPOINT_URL is not an http:// or https:// URL"
        );
        // Naming an http:// endpoint is consent enough.
        if scheme == "http" && env::var_os("AWS_ALLOW_HTTP").is_none() {
            builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::AllowHttp), "true");
        }
    }
    if env::var_os("AWS_TIMEOUT").is_none() {
        builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), REQUEST_TIMEOUT);
    }
    for name in VERBATIM_VARIABLES {
        let is_valid = env::var_os(name).is_none_or(|value| value.as_encoded_bytes().iter().all(u8::is_ascii_graphic));
        ensure!(is_valid, "{name} has a space, a line break or a letter that is not ASCII");
    }
    Ok(Arc::new(builder.build()?))
}

/// The bucket and the key of an `s3://` URL. As in the AWS tools, the key is taken as it is written.
pub(crate) fn split_url(url: &str) -> Result<Option<(&str, &str)>> {
    let Some(rest) = url.strip_prefix("s3://") else { return Ok(None) };
    let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
    let is_name = bucket.starts_with(char::is_alphanumeric)
        && bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    // The URL is not repeated, as it may hold a secret.
    ensure!(
        is_name,
        "expected a URL such as s3://BUCKET/FOLDER\n  help: credentials go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and another host in AWS_ENDPOINT_URL"
    );
    Ok(Some((bucket, key)))
}

impl Place {
    /// `s3://BUCKET/FOLDER`, a `file://` URL or a path.
    pub fn open(url: &str) -> Result<Self> {
        if let Some((bucket, key)) = split_url(url)? {
            let store = s3(bucket).map_err(|error| anyhow!(without_secrets(&error.to_string())))?;
            return Self::new(store, format!("s3://{bucket}"), Path::parse(key)?);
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
        Self::new(Arc::new(LocalFileSystem::new()), "file://".to_owned(), prefix)
    }

    fn new(store: Arc<dyn ObjectStore>, root: String, prefix: Path) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        Ok(Self { store, root, prefix, runtime })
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

    pub fn object_store(&self) -> Arc<dyn ObjectStore> {
        self.store.clone()
    }

    /// The file that has an object, if this place is on disk.
    pub fn local_path(&self, name: &str) -> Option<std::path::PathBuf> {
        self.url(name).ok().filter(|url| url.scheme() == "file")?.to_file_path().ok()
    }

    /// Every call to the store goes through here, so that no error keeps a secret.
    pub(crate) fn wait<T>(&self, name: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
        let outcome = self.runtime.block_on(work);
        outcome.map_err(|error| anyhow!("{}: {}", self.name(name), without_secrets(&cause_of(&error))))
    }

    pub(crate) fn head(&self, name: &str) -> Result<Option<ObjectMeta>> {
        self.wait(name, async { if_found(self.store.head(&self.key(name)?).await) })
    }

    pub(crate) fn read(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.wait(name, async {
            let Some(object) = if_found(self.store.get(&self.key(name)?).await)? else { return Ok(None) };
            Ok(Some(object.bytes().await?.into()))
        })
    }

    pub(crate) fn write(&self, name: &str, content: String, mode: PutMode) -> Result<Put> {
        self.wait(name, async {
            match self.store.put_opts(&self.key(name)?, content.into(), mode.into()).await {
                Err(object_store::Error::AlreadyExists { .. }) => Ok(Put::Exists),
                Err(error) => Err(error.into()),
                Ok(_) => Ok(Put::Written),
            }
        })
    }

    /// All objects under a folder.
    pub(crate) fn list(&self, folder: &str) -> Result<Vec<ObjectMeta>> {
        self.wait(folder, async { Ok(self.store.list(Some(&self.key(folder)?)).try_collect().await?) })
    }

    pub fn remove_folder(&self, folder: &str) -> Result<()> {
        if let Some(path) = self.local_path(folder) {
            return Ok(std::fs::remove_dir_all(path)?);
        }
        for object in self.list(folder)? {
            self.wait(folder, async { Ok(self.store.delete(&object.location).await?) })?;
        }
        Ok(())
    }
}

/// Each layer of the library's errors repeats the one below it, except the last.
fn cause_of(error: &anyhow::Error) -> String {
    let whole = error.to_string();
    let root = error.root_cause().to_string();
    if whole.contains(NO_BUCKET) {
        "the bucket does not exist".to_owned()
    } else if whole.contains(&root) {
        whole
    } else {
        format!("{whole}: {root}")
    }
}

fn if_found<T>(result: object_store::Result<T>) -> Result<Option<T>> {
    match result {
        // A missing bucket is a mistake in the URL, not an object that has yet to be written.
        Err(error @ object_store::Error::NotFound { .. }) if !error.to_string().contains(NO_BUCKET) => Ok(None),
        result => Ok(Some(result?)),
    }
}

/// An absolute path without `..`, for a folder that need not exist.
fn resolved(folder: &std::path::Path) -> Result<std::path::PathBuf> {
    let folder = std::path::absolute(folder)?;
    let existing = folder.ancestors().find(|path| path.exists()).unwrap_or(&folder);
    Ok(existing.canonicalize()?.join(folder.strip_prefix(existing)?))
}
