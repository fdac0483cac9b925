//! Telling whether a file is the one that was read before, without parsing it.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use xxhash_rust::xxh3::Xxh3;

/// The coarsest clock that a common file system has.
const TICK: Duration = Duration::from_secs(2);
const HASH_BUFFER: usize = 1 << 18;

/// What changes whenever a file does. Programs can set the modification time back, but not the change time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(super) bytes: u64,
    inode: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl Stamp {
    pub(super) fn of(path: &Path) -> Option<Self> {
        let file = path.metadata().ok()?;
        let modified = (file.mtime(), file.mtime_nsec());
        let changed = (file.ctime(), file.ctime_nsec());
        Some(Self { bytes: file.len(), inode: file.ino(), modified, changed })
    }

    /// Whether a later change is sure to show. One within the same tick of the clock would not.
    pub(super) fn is_settled(&self) -> bool {
        let changed = Duration::new(self.changed.0.max(0) as u64, self.changed.1 as u32);
        SystemTime::UNIX_EPOCH.elapsed().is_ok_and(|now| now > changed + TICK)
    }
}

/// A hash of all that a stream has, unless `stop` is set meanwhile.
pub(crate) fn digest(stream: impl Read, stop: &AtomicBool) -> io::Result<u128> {
    let mut stream = BufReader::with_capacity(HASH_BUFFER, stream);
    let mut hash = Xxh3::new();
    while let block @ [_, ..] = stream.fill_buf()? {
        if stop.load(Ordering::Relaxed) {
            return Err(io::ErrorKind::Interrupted.into());
        }
        let len = block.len();
        hash.update(block);
        stream.consume(len);
    }
    Ok(hash.digest128())
}

/// A hash of a member of a zip archive, as it is stored.
pub(super) fn digest_member(archive: &Path, index: usize, stop: &AtomicBool) -> io::Result<u128> {
    digest(zip::ZipArchive::new(BufReader::new(File::open(archive)?))?.by_index_raw(index)?, stop)
}
