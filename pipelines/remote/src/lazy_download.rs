//! A copy of an object whose bytes are fetched only when they are read.

use std::collections::BTreeSet;
use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Mutex;

use anyhow::Result;
use object_store::ObjectMeta;

use crate::remote::Remote;

/// The size of the blocks in which a remote input is downloaded on demand. One block is enough to detect the format of
/// most files.
pub(crate) const BLOCK_BYTES: u64 = 1 << 18;
/// The most blocks of a remote input to download one by one, before fetching all of it. A reader that needs more is
/// likely to read the whole object, which is faster to fetch in large parts.
const MAX_BLOCKS: usize = 8;

/// How much of a remote object is in its local copy so far: a set of numbered blocks, or all of it.
enum Downloaded {
    Blocks(BTreeSet<u64>),
    All,
}

/// Tracks a sparse local copy of an object, and downloads its blocks on demand.
pub(crate) struct LazyDownload {
    /// The parts of the remote object that are in its local copy. The mutex is held during a download, so that no
    /// reader proceeds before its bytes are there.
    downloaded: Mutex<Downloaded>,
}

impl LazyDownload {
    /// Sets up the on-demand download of a remote object: creates the sparse local file `copy` with the object's size,
    /// and fetches nothing yet.
    pub(crate) fn create(copy: &Path, object: &ObjectMeta) -> Result<Self> {
        File::create(copy)?.set_len(object.size)?;
        Ok(Self { downloaded: Mutex::new(Downloaded::Blocks(BTreeSet::new())) })
    }

    /// Downloads the blocks in the range `bytes` that the sparse local copy of a remote object still lacks. Returns
    /// `true` if this call fetched the whole object.
    pub(crate) fn fill(&self, bucket: &Remote, object: &ObjectMeta, copy: &Path, bytes: Range<u64>) -> Result<bool> {
        let mut downloaded = self.downloaded.lock().expect("no holder panics");
        let Downloaded::Blocks(blocks) = &mut *downloaded else { return Ok(false) };
        let wanted = bytes.start / BLOCK_BYTES..bytes.end.div_ceil(BLOCK_BYTES);
        let missing: Vec<u64> = wanted.filter(|block| !blocks.contains(block)).collect();
        let fetch = |bytes| bucket.wait(object.location.as_ref(), bucket.save_part(object, bytes, copy));
        if blocks.len() + missing.len() > MAX_BLOCKS {
            fetch(0..object.size)?;
            *downloaded = Downloaded::All;
            return Ok(true);
        }
        for block in missing {
            fetch(block * BLOCK_BYTES..object.size.min((block + 1) * BLOCK_BYTES))?;
            blocks.insert(block);
        }
        Ok(false)
    }
}
