//! Telling whether a file is the one that was read before, without parsing it.

use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use gramstore_segments::CancellationToken;
use xxhash_rust::xxh3::Xxh3;

/// The coarsest clock that a common file system has.
const TICK: Duration = Duration::from_secs(2);
const HASH_BUFFER: usize = 1 << 16;

/// What changes whenever a file does. Programs can set the modification time back, but not the change time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stamp {
    bytes: u64,
    inode: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl Stamp {
    /// `None` for anything but a regular file.
    fn of(path: &Path) -> Option<Self> {
        let file = path.metadata().ok().filter(|file| file.is_file())?;
        let modified = (file.mtime(), file.mtime_nsec());
        let changed = (file.ctime(), file.ctime_nsec());
        Some(Self { bytes: file.len(), inode: file.ino(), modified, changed })
    }

    /// Whether a later change is sure to show. One within the same tick of the clock would not.
    fn is_settled(&self) -> bool {
        let changed = Duration::new(self.changed.0.max(0) as u64, self.changed.1 as u32);
        SystemTime::UNIX_EPOCH.elapsed().is_ok_and(|now| now > changed + TICK)
    }
}

/// A regular file, as it was when it was found.
pub(super) struct OnDisk {
    path: PathBuf,
    stamp: Stamp,
    /// Whether the stamp was old enough then to stand for the content.
    is_settled: bool,
    /// For the copy of a remote object, what stands for its content instead.
    pub(super) tag: Option<String>,
}

impl OnDisk {
    pub(super) fn find(path: &Path) -> Option<Self> {
        Stamp::of(path).map(|stamp| Self { path: path.to_owned(), stamp, is_settled: stamp.is_settled(), tag: None })
    }

    pub(super) fn bytes(&self) -> u64 {
        self.stamp.bytes
    }

    pub(super) fn settled_stamp(&self) -> Option<String> {
        self.tag.clone().or(self.is_settled.then(|| format!("{:?}", self.stamp)))
    }

    /// A copy changes as it is filled, and each fetch makes sure that its object has not.
    pub(super) fn has_changed(&self) -> bool {
        self.tag.is_none() && Stamp::of(&self.path) != Some(self.stamp)
    }
}

/// Returns the hash of all of a stream's bytes. Fails if `stop` is cancelled meanwhile.
pub(crate) fn digest(stream: impl Read, stop: &CancellationToken) -> io::Result<u128> {
    let mut stream = BufReader::with_capacity(HASH_BUFFER, stream);
    let mut hash = Xxh3::new();
    while let block @ [_, ..] = stream.fill_buf()? {
        stop.check()?;
        let len = block.len();
        hash.update(block);
        stream.consume(len);
    }
    Ok(hash.digest128())
}
