//! A copy of an object whose bytes are fetched only when they are read.

use std::collections::BTreeSet;
use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Mutex;

use anyhow::Result;
use object_store::ObjectMeta;

use crate::remote::Remote;

/// The size of the blocks that a lazy download fetches. One block is enough to detect the format of most files.
pub(crate) const BLOCK_BYTES: u64 = 1 << 18;
/// The maximum number of blocks to fetch singly. A reader that needs more is likely to read the whole object, which is
/// faster to fetch in large parts.
const MAX_BLOCKS: usize = 8;

/// The parts of an object that have been downloaded.
enum Downloaded {
    Blocks(BTreeSet<u64>),
    All,
}

/// Tracks a sparse local copy of an object, and downloads its blocks on demand.
pub(crate) struct LazyDownload {
    /// The downloaded parts. The lock is held during a download, so that no reader proceeds before its bytes are there.
    downloaded: Mutex<Downloaded>,
}

impl LazyDownload {
    /// Creates the file `copy` with the object's size, without downloading anything.
    pub(crate) fn create(copy: &Path, object: &ObjectMeta) -> Result<Self> {
        File::create(copy)?.set_len(object.size)?;
        Ok(Self { downloaded: Mutex::new(Downloaded::Blocks(BTreeSet::new())) })
    }

    /// Downloads whatever the copy is missing of the range `bytes`. Returns `true` if this call fetched the whole
    /// object.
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
