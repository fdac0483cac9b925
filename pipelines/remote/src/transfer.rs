//! Uploads and downloads whole files, several parts at a time.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result};
use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use object_store::aws::AmazonS3;
use object_store::multipart::MultipartStore;
use object_store::path::Path as Key;
use object_store::{GetOptions, MultipartId, ObjectMeta, ObjectStoreExt, PutPayload};

use crate::failure::{ObjectUnavailable, http_status};
use crate::remote::{Backend, Remote};
use crate::retry::RetryPolicy;

/// The size of the parts in which a large file is uploaded or downloaded. S3 requires at least 5 MiB for every part of
/// an upload but the last.
const PART_BYTES: u64 = 8 << 20;
/// The maximum number of parts that S3 allows in a multipart upload.
const MAX_PARTS: u64 = 10_000;
const PARTS_IN_FLIGHT: usize = 4;

fn parts(bytes: Range<u64>, part: u64) -> impl Stream<Item = Range<u64>> {
    stream::iter(bytes.clone().step_by(part as usize).map(move |start| start..bytes.end.min(start + part)))
}

fn read(file: &File, range: Range<u64>) -> Result<Vec<u8>> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    file.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes)
}

/// An upload of one file to a bucket.
struct Upload<'a> {
    bucket: &'a AmazonS3,
    retry_policy: &'a RetryPolicy,
    key: Key,
    file: File,
    size: u64,
}

impl Upload<'_> {
    async fn send(&self) -> Result<()> {
        let Self { bucket, retry_policy, key, file, size } = self;
        if *size <= PART_BYTES {
            let payload = PutPayload::from(read(file, 0..*size)?);
            retry_policy.retry(async || bucket.put(key, payload.clone()).await).await?;
            return Ok(());
        }
        let id = retry_policy.retry(async || bucket.create_multipart(key).await).await?;
        let sent = self.send_parts(&id).await;
        if sent.is_err() {
            // If the abort fails, the leftover parts cost storage but do not affect readers.
            let _ = bucket.abort_multipart(key, &id).await;
        }
        sent
    }

    async fn send_parts(&self, id: &MultipartId) -> Result<()> {
        let Self { bucket, retry_policy, key, file, size } = self;
        let send_part = async |(index, range)| {
            let payload = PutPayload::from(read(file, range)?);
            anyhow::Ok(retry_policy.retry(async || bucket.put_part(key, id, index, payload.clone()).await).await?)
        };
        let ranges = parts(0..*size, PART_BYTES.max(size.div_ceil(MAX_PARTS)));
        let sent: Vec<_> = ranges.enumerate().map(send_part).buffered(PARTS_IN_FLIGHT).try_collect().await?;
        match retry_policy.retry(async || bucket.complete_multipart(key, id, sent.clone()).await).await {
            // A 404 may mean that an earlier attempt completed the upload, and its response was lost.
            Err(error) if http_status(&error) == Some(404) && self.is_uploaded().await => Ok(()),
            completed => Ok(completed.map(drop)?),
        }
    }

    /// Returns whether an S3 upload seems to have completed: its target object exists, and has the size of the local
    /// file.
    async fn is_uploaded(&self) -> bool {
        let object = self.retry_policy.retry(async || self.bucket.head(&self.key).await).await;
        object.is_ok_and(|object| object.size == self.size)
    }
}

impl Remote {
    /// Uploads a local file as the object `name`. The object appears atomically.
    pub fn upload(&self, path: &Path, name: &str) -> Result<()> {
        let bucket = match self.backend()? {
            Backend::Bucket(bucket) => bucket,
            Backend::Folder(folder) => return Ok(folder.copy_in(path, name)?),
        };
        let file = File::open(path).with_context(|| path.display().to_string())?;
        let size = file.metadata()?.len();
        let upload = Upload { bucket, retry_policy: &self.retry_policy, key: self.key(name)?, file, size };
        self.wait(name, upload.send())
    }

    /// Downloads one range of an object, and returns it with its offset. Fails if the object's ETag has changed.
    async fn part(&self, object: &ObjectMeta, range: Range<u64>) -> Result<(u64, Bytes)> {
        let offset = range.start;
        let options = GetOptions { if_match: object.e_tag.clone(), range: Some(range.into()), ..GetOptions::default() };
        let fetch = async || self.store.get_opts(&object.location, options.clone()).await?.bytes().await;
        Ok((offset, self.retry_policy.retry(fetch).await?))
    }

    /// Downloads a byte range of a remote object, several parts at a time, and yields each part with its offset, in
    /// order.
    fn content(&self, object: &ObjectMeta, bytes: Range<u64>) -> impl Stream<Item = Result<(u64, Bytes)>> {
        parts(bytes, PART_BYTES).map(|range| self.part(object, range)).buffered(PARTS_IN_FLIGHT)
    }

    /// Downloads a whole object to a new local file.
    pub(crate) async fn save(&self, object: &ObjectMeta, path: &Path) -> Result<()> {
        File::create(path).with_context(|| path.display().to_string())?;
        self.save_part(object, 0..object.size, path).await
    }

    /// Downloads a range of an object to the same offsets in an existing local file.
    pub(crate) async fn save_part(&self, object: &ObjectMeta, bytes: Range<u64>, path: &Path) -> Result<()> {
        let file = File::options().write(true).open(path).with_context(|| path.display().to_string())?;
        let write = async |(offset, bytes): (u64, Bytes)| {
            file.write_all_at(&bytes, offset).with_context(|| path.display().to_string())
        };
        self.content(object, bytes).try_for_each(write).await
    }

    pub fn download(&self, name: &str, path: &Path) -> Result<()> {
        let object =
            self.head(name)?.ok_or_else(|| ObjectUnavailable(format!("{} does not exist", self.name(name))))?;
        self.wait(name, self.save(&object, path))
    }

    /// Returns whether the object `name` exists and equals a local file, by downloading and comparing it.
    pub(crate) fn has_copy(&self, path: &Path, name: &str) -> Result<bool> {
        let file = File::open(path).with_context(|| path.display().to_string())?;
        let size = file.metadata()?.len();
        let Some(object) = self.head(name)?.filter(|object| object.size == size) else { return Ok(false) };
        let compare = async |is_same: bool, (offset, bytes): (u64, Bytes)| {
            Ok(is_same && read(&file, offset..offset + bytes.len() as u64)? == bytes)
        };
        self.wait(name, self.content(&object, 0..size).try_fold(true, compare))
    }
}
