//! Whole files to and from a [`Place`], several parts at a time.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, MultipartUpload, ObjectMeta, ObjectStoreExt};

use crate::place::Place;

/// S3 takes no part below 5 MiB but the last.
const PART_BYTES: u64 = 8 << 20;
/// S3 takes at most this many for an object.
const MOST_PARTS: u64 = 10_000;
const PARTS_IN_FLIGHT: usize = 4;

fn parts(size: u64, part: u64) -> impl Stream<Item = Range<u64>> {
    stream::iter((0..size).step_by(part as usize).map(move |start| start..size.min(start + part)))
}

fn read(file: &File, range: Range<u64>) -> Result<Vec<u8>> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    file.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes)
}

async fn send_parts(upload: &mut dyn MultipartUpload, file: &File, size: u64) -> Result<()> {
    let part_bytes = PART_BYTES.max(size.div_ceil(MOST_PARTS));
    let sending = parts(size, part_bytes).map(|range| {
        let part = read(file, range).map(|bytes| upload.put_part(bytes.into()));
        async { anyhow::Ok(part?.await?) }
    });
    sending.buffer_unordered(PARTS_IN_FLIGHT).try_collect::<()>().await?;
    upload.complete().await?;
    Ok(())
}

impl Place {
    /// The object appears whole or not at all.
    pub fn upload(&self, path: &Path, name: &str) -> Result<()> {
        let file = File::open(path).with_context(|| path.display().to_string())?;
        let size = file.metadata()?.len();
        let key = self.key(name)?;
        self.wait(name, self.send(&file, size, &key))
    }

    async fn send(&self, file: &File, size: u64, key: &object_store::path::Path) -> Result<()> {
        if size <= PART_BYTES {
            self.store.put(key, read(file, 0..size)?.into()).await?;
            return Ok(());
        }
        let mut upload = self.store.put_multipart(key).await?;
        let sent = send_parts(&mut *upload, file, size).await;
        if sent.is_err() {
            // Parts that stay behind cost storage, but harm no reader.
            let _ = upload.abort().await;
        }
        sent
    }

    /// A part with its offset, from the object as it was when `object` described it.
    async fn part(&self, object: &ObjectMeta, range: Range<u64>) -> Result<(u64, Bytes)> {
        let offset = range.start;
        let options = GetOptions { if_match: object.e_tag.clone(), range: Some(range.into()), ..GetOptions::default() };
        match self.store.get_opts(&object.location, options).await {
            Err(object_store::Error::Precondition { .. }) => Err(anyhow!("the object changed while it was read")),
            part => Ok((offset, part?.bytes().await?)),
        }
    }

    fn content(&self, object: &ObjectMeta) -> impl Stream<Item = Result<(u64, Bytes)>> {
        parts(object.size, PART_BYTES).map(|range| self.part(object, range)).buffered(PARTS_IN_FLIGHT)
    }

    pub(crate) async fn save(&self, object: &ObjectMeta, path: &Path) -> Result<()> {
        let file = File::create(path).with_context(|| path.display().to_string())?;
        let write = async |(offset, bytes): (u64, Bytes)| {
            file.write_all_at(&bytes, offset).with_context(|| path.display().to_string())
        };
        self.content(object).try_for_each(write).await
    }

    pub fn download(&self, name: &str, path: &Path) -> Result<()> {
        let object = self.head(name)?.with_context(|| format!("{} does not exist", self.name(name)))?;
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
        self.wait(name, self.content(&object).try_fold(true, compare))
    }
}
