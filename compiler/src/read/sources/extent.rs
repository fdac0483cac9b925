//! Seekable byte ranges of files, and the temporary file into which a stream is copied to make it seekable.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Arc, Mutex};

use gramstore_segments::scratch::Scratch;

use crate::error::{Error, Result};
use crate::options::Originals;

const COPY_BUFFER: usize = 1 << 18;

#[derive(Clone)]
enum Backing {
    /// A local file that each reader opens for itself by path, since a build may have more inputs than the limit on
    /// open files.
    Path(Arc<Path>),
    /// A local copy of a remote object, which each reader opens by path. Each byte range is downloaded before it is
    /// read.
    Copy(Arc<Path>, Arc<dyn Originals>),
    Spool(Arc<File>),
}

/// A byte range of a file.
#[derive(Clone)]
pub(crate) struct Extent {
    backing: Backing,
    start: u64,
    len: u64,
}

impl Extent {
    pub(super) fn from_file(path: &Path, len: u64) -> Self {
        Self { backing: Backing::Path(path.into()), start: 0, len }
    }

    pub(super) fn from_remote_copy(path: &Path, len: u64, originals: Arc<dyn Originals>) -> Self {
        Self { backing: Backing::Copy(path.into(), originals), start: 0, len }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Returns the sub-range of `len` bytes at offset `start` of this byte range of a file. Fails if it reaches past
    /// the end.
    pub(crate) fn part(&self, start: u64, len: u64) -> io::Result<Self> {
        if start.checked_add(len).is_none_or(|end| end > self.len) {
            return Err(io::Error::new(
                io::ErrorKind::UnexpectedEof,
                format!("{len} bytes at {start} lie beyond its end"),
            ));
        }
        Ok(Self { backing: self.backing.clone(), start: self.start + start, len })
    }

    pub(crate) fn reader(&self) -> ExtentReader {
        ExtentReader { extent: self.clone(), file: None, position: 0 }
    }
}

pub(crate) struct ExtentReader {
    extent: Extent,
    file: Option<Arc<File>>,
    position: u64,
}

/// Cloning an `ExtentReader` copies its position but not its open file, which the clone opens on its first read.
impl Clone for ExtentReader {
    fn clone(&self) -> Self {
        Self { position: self.position, ..self.extent.reader() }
    }
}

impl Read for ExtentReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let file = match (&self.file, &self.extent.backing) {
            (Some(file), _) | (None, Backing::Spool(file)) => file,
            (None, Backing::Path(path) | Backing::Copy(path, _)) => self.file.insert(Arc::new(File::open(path)?)),
        };
        let wanted = self.extent.len.saturating_sub(self.position).min(out.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let start = self.extent.start + self.position;
        if let Backing::Copy(path, originals) = &self.extent.backing {
            originals.fill(path, start..start + wanted as u64)?;
        }
        let read = file.read_at(&mut out[..wanted], start)?;
        self.position += read as u64;
        Ok(read)
    }
}

impl Seek for ExtentReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => self.extent.len.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// An unnamed temporary file that holds all data that must be unpacked before it can be read.
pub(crate) struct Spool<'a> {
    scratch: &'a Scratch,
    /// The temporary file for unpacked input, created on first use. Its mutex lets only one thread append at a time.
    file: Mutex<Option<Arc<File>>>,
}

impl<'a> Spool<'a> {
    pub(crate) fn new(scratch: &'a Scratch) -> Self {
        Self { scratch, file: Mutex::default() }
    }

    /// Appends what a callback writes to this temporary file, and returns the byte range that it occupies.
    pub(crate) fn append(&self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Extent> {
        let mut slot = self.file.lock().expect("no holder panics");
        let file = match &*slot {
            Some(file) => file,
            None => slot.insert(Arc::new(self.scratch.file()?)),
        };
        let mut out = io::BufWriter::with_capacity(COPY_BUFFER, &**file);
        let start = out.stream_position()?;
        write(&mut out)?;
        let len = out.stream_position()? - start;
        Ok(Extent { backing: Backing::Spool(Arc::clone(file)), start, len })
    }

    /// Appends all of `stream` to this temporary file, and returns the byte range that it occupies. Read errors are
    /// reported as errors of the input, and write errors as errors of the build's working files.
    pub(super) fn copy(&self, stream: &mut dyn Read) -> Result<Extent> {
        let mut buffer = Vec::new();
        self.append(|out| {
            loop {
                buffer.clear();
                stream.take(COPY_BUFFER as u64).read_to_end(&mut buffer).map_err(Error::reading)?;
                if buffer.is_empty() {
                    return Ok(());
                }
                out.write_all(&buffer)?;
            }
        })
    }
}
