//! A copy of an object whose bytes are fetched only when they are read.

use std::collections::BTreeSet;
use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Mutex;

use anyhow::Result;
use object_store::ObjectMeta;

use crate::place::Place;

/// More than it takes to recognise most files.
pub(crate) const BLOCK_BYTES: u64 = 1 << 18;
/// Whoever reads more than this many is reading all, which is quicker in large parts.
const MAX_BLOCKS: usize = 8;

enum Present {
    Blocks(BTreeSet<u64>),
    All,
}

pub(crate) struct LazyDownload {
    /// Whoever holds the lock fetches, so that no reader passes before the bytes are there.
    present: Mutex<Present>,
}

impl LazyDownload {
    /// Makes a file of the object's size, with none of its bytes.
    pub(crate) fn create(copy: &Path, object: &ObjectMeta) -> Result<Self> {
        File::create(copy)?.set_len(object.size)?;
        Ok(Self { present: Mutex::new(Present::Blocks(BTreeSet::new())) })
    }

    /// Makes sure that the copy has some bytes. Returns whether this has completed it.
    pub(crate) fn fill(&self, bucket: &Place, object: &ObjectMeta, copy: &Path, bytes: Range<u64>) -> Result<bool> {
        let mut present = self.present.lock().expect("no holder panics");
        let Present::Blocks(blocks) = &mut *present else { return Ok(false) };
        let wanted = bytes.start / BLOCK_BYTES..bytes.end.div_ceil(BLOCK_BYTES);
        let missing: Vec<u64> = wanted.filter(|block| !blocks.contains(block)).collect();
        let fetch = |bytes| bucket.wait(object.location.as_ref(), bucket.save_part(object, bytes, copy));
        if blocks.len() + missing.len() > MAX_BLOCKS {
            fetch(0..object.size)?;
            *present = Present::All;
            return Ok(true);
        }
        for block in missing {
            fetch(block * BLOCK_BYTES..object.size.min((block + 1) * BLOCK_BYTES))?;
            blocks.insert(block);
        }
        Ok(false)
    }
}
