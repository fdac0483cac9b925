//! Whole files to and from a [`Place`], several parts at a time.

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

use crate::failure::{Gone, status_of};
use crate::patience::RetryPolicy;
use crate::place::{Medium, Place};

/// S3 takes no part below 5 MiB but the last.
const PART_BYTES: u64 = 8 << 20;
/// S3 takes at most this many for an object.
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

/// One file on its way into a bucket.
struct Upload<'a> {
    bucket: &'a AmazonS3,
    patience: &'a RetryPolicy,
    key: Key,
    file: File,
    size: u64,
}

impl Upload<'_> {
    async fn send(&self) -> Result<()> {
        let Self { bucket, patience, key, file, size } = self;
        if *size <= PART_BYTES {
            let payload = PutPayload::from(read(file, 0..*size)?);
            patience.retry(async || bucket.put(key, payload.clone()).await).await?;
            return Ok(());
        }
        let id = patience.retry(async || bucket.create_multipart(key).await).await?;
        let sent = self.send_parts(&id).await;
        if sent.is_err() {
            // Parts that stay behind cost storage, but harm no reader.
            let _ = bucket.abort_multipart(key, &id).await;
        }
        sent
    }

    async fn send_parts(&self, id: &MultipartId) -> Result<()> {
        let Self { bucket, patience, key, file, size } = self;
        let send_part = async |(index, range)| {
            let payload = PutPayload::from(read(file, range)?);
            anyhow::Ok(patience.retry(async || bucket.put_part(key, id, index, payload.clone()).await).await?)
        };
        let ranges = parts(0..*size, PART_BYTES.max(size.div_ceil(MAX_PARTS)));
        let sent: Vec<_> = ranges.enumerate().map(send_part).buffered(PARTS_IN_FLIGHT).try_collect().await?;
        match patience.retry(async || bucket.complete_multipart(key, id, sent.clone()).await).await {
            // The upload is unknown if a try whose answer was lost has completed it.
            Err(error) if status_of(&error) == Some(404) && self.has_arrived().await => Ok(()),
            completed => Ok(completed.map(drop)?),
        }
    }

    async fn has_arrived(&self) -> bool {
        let object = self.patience.retry(async || self.bucket.head(&self.key).await).await;
        object.is_ok_and(|object| object.size == self.size)
    }
}

impl Place {
    /// The object appears whole or not at all.
    pub fn upload(&self, path: &Path, name: &str) -> Result<()> {
        let bucket = match self.medium()? {
            Medium::Bucket(bucket) => bucket,
            Medium::Folder(folder) => return Ok(folder.copy_in(path, name)?),
        };
        let file = File::open(path).with_context(|| path.display().to_string())?;
        let size = file.metadata()?.len();
        let upload = Upload { bucket, patience: &self.patience, key: self.key(name)?, file, size };
        self.wait(name, upload.send())
    }

    /// A part with its offset, from the object as it was when `object` described it.
    async fn part(&self, object: &ObjectMeta, range: Range<u64>) -> Result<(u64, Bytes)> {
        let offset = range.start;
        let options = GetOptions { if_match: object.e_tag.clone(), range: Some(range.into()), ..GetOptions::default() };
        let fetch = async || self.store.get_opts(&object.location, options.clone()).await?.bytes().await;
        Ok((offset, self.patience.retry(fetch).await?))
    }

    fn content(&self, object: &ObjectMeta, bytes: Range<u64>) -> impl Stream<Item = Result<(u64, Bytes)>> {
        parts(bytes, PART_BYTES).map(|range| self.part(object, range)).buffered(PARTS_IN_FLIGHT)
    }

    pub(crate) async fn save(&self, object: &ObjectMeta, path: &Path) -> Result<()> {
        File::create(path).with_context(|| path.display().to_string())?;
        self.save_part(object, 0..object.size, path).await
    }

    /// Writes some bytes of an object to their place in a file.
    pub(crate) async fn save_part(&self, object: &ObjectMeta, bytes: Range<u64>, path: &Path) -> Result<()> {
        let file = File::options().write(true).open(path).with_context(|| path.display().to_string())?;
        let write = async |(offset, bytes): (u64, Bytes)| {
            file.write_all_at(&bytes, offset).with_context(|| path.display().to_string())
        };
        self.content(object, bytes).try_for_each(write).await
    }

    pub fn download(&self, name: &str, path: &Path) -> Result<()> {
        let object = self.head(name)?.ok_or_else(|| Gone(format!("{} does not exist", self.name(name))))?;
        self.wait(name, self.save(&object, path))
    }

    /// Reads an object back, and tells whether it is the file byte for byte.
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
