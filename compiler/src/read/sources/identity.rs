//! Detects whether a file has changed since it was last read, without parsing it.

use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use gramstore_segments::CancellationToken;
use xxhash_rust::xxh3::Xxh3;

/// The coarsest timestamp resolution of any common file system.
const TICK: Duration = Duration::from_secs(2);
const HASH_BUFFER: usize = 1 << 16;

/// The metadata that changes whenever a file does. Programs can reset the modification time, but not the change time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stamp {
    bytes: u64,
    inode: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl Stamp {
    /// Reads the size, inode and timestamps of the file at `path`. Returns `None` for anything but a regular file.
    fn from_path(path: &Path) -> Option<Self> {
        let file = path.metadata().ok().filter(|file| file.is_file())?;
        let modified = (file.mtime(), file.mtime_nsec());
        let changed = (file.ctime(), file.ctime_nsec());
        Some(Self { bytes: file.len(), inode: file.ino(), modified, changed })
    }

    /// Returns whether the file's last change is old enough that any further change will alter its timestamps. One
    /// within the same clock tick would not.
    fn is_settled(&self) -> bool {
        let changed = Duration::new(self.changed.0.max(0) as u64, self.changed.1 as u32);
        SystemTime::UNIX_EPOCH.elapsed().is_ok_and(|now| now > changed + TICK)
    }
}

/// An input file's path and its metadata when it was found, for detecting later changes to it.
pub(super) struct OnDisk {
    path: PathBuf,
    stamp: Stamp,
    /// Whether the file's timestamps were old enough, when it was found, for any later change to alter them.
    is_settled: bool,
    /// For the local copy of a remote object, the remote tag that identifies its content in place of the file's
    /// metadata.
    pub(super) tag: Option<String>,
}

impl OnDisk {
    pub(super) fn find(path: &Path) -> Option<Self> {
        Stamp::from_path(path).map(|stamp| Self {
            path: path.to_owned(),
            stamp,
            is_settled: stamp.is_settled(),
            tag: None,
        })
    }

    pub(super) fn bytes(&self) -> u64 {
        self.stamp.bytes
    }

    /// Returns a string that identifies the file's content, or `None` if the file had changed too recently for that.
    pub(super) fn settled_stamp(&self) -> Option<String> {
        self.tag.clone().or(self.is_settled.then(|| format!("{:?}", self.stamp)))
    }

    /// Returns whether an input file's size, inode or timestamps have changed since it was found. Always `false` for
    /// the copy of a remote object: the copy changes as it is downloaded, and each fetch checks that the object has
    /// not.
    pub(super) fn has_changed(&self) -> bool {
        self.tag.is_none() && Stamp::from_path(&self.path) != Some(self.stamp)
    }
}

/// Returns the hash of all of a stream's bytes. Fails if the build is cancelled meanwhile.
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
