//! The stored bytes of a source: in a byte range of a file, in a zip archive, or in a pipe.

use std::io::{self, Cursor, Read};
use std::sync::Mutex;

use gramstore_segments::CancellationToken;
use zip::ZipArchive;

use super::compression::Stream;
use super::extent::{Extent, ExtentReader};
use super::identity::digest;
use crate::error::{Error, Result};

/// Whether a read of an input only peeks at its start or consumes all of it. A pipe can be read in full only once.
#[derive(Clone, Copy)]
pub(super) enum Pass {
    /// Reads only the start of an input, which stays available to later reads even from a pipe.
    Peek,
    Whole,
}

pub(super) enum Stored {
    Extent(Extent),
    /// A member of a zip archive. All members share the archive's directory, which is read once.
    ZipMember {
        archive: ZipArchive<ExtentReader>,
        index: usize,
        len: u64,
    },
    Pipe(Mutex<Pipe>),
}

pub(super) struct Pipe {
    peeked: Cursor<Vec<u8>>,
    rest: Stream<'static>,
}

/// Reads a pipe from its start, and buffers the bytes so that they can be read again.
struct Peeking<'a>(&'a mut Pipe);

impl Read for Peeking<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let Pipe { peeked, rest } = self.0;
        if peeked.position() == peeked.get_ref().len() as u64 {
            let read = rest.read(out)?;
            peeked.get_mut().extend_from_slice(&out[..read]);
        }
        peeked.read(out)
    }
}

impl Stored {
    pub(super) fn pipe(stream: Stream<'static>) -> Self {
        Self::Pipe(Mutex::new(Pipe { peeked: Cursor::default(), rest: stream }))
    }

    /// Returns the size in bytes of the input file or archive member, or 0 for a pipe.
    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Extent(extent) => extent.len(),
            Self::ZipMember { len, .. } => *len,
            Self::Pipe(_) => 0,
        }
    }

    pub(super) fn read<T>(&self, pass: Pass, read: impl FnOnce(Stream) -> Result<T>) -> Result<T> {
        match self {
            Self::Extent(extent) => read(Box::new(extent.reader())),
            Self::ZipMember { archive, index, .. } => {
                let mut archive = archive.clone();
                let unreadable = |error: zip::result::ZipError| {
                    Error::reading(error.into()).help("unpack the archive, and give the folder")
                };
                read(Box::new(archive.by_index(*index).map_err(unreadable)?))
            }
            Self::Pipe(pipe) => {
                let pipe = &mut *pipe.lock().expect("no holder panics");
                pipe.peeked.set_position(0);
                match pass {
                    Pass::Peek => read(Box::new(Peeking(pipe))),
                    Pass::Whole => read(Box::new(std::mem::take(&mut pipe.peeked).chain(&mut pipe.rest))),
                }
            }
        }
    }

    /// Returns a hash of an input's undecoded bytes, or `None` for a pipe. Fails if the build is cancelled meanwhile.
    pub(super) fn digest(&self, stop: &CancellationToken) -> io::Result<Option<u128>> {
        match self {
            Self::Extent(extent) => digest(extent.reader(), stop).map(Some),
            Self::ZipMember { archive, index, .. } => digest(archive.clone().by_index_raw(*index)?, stop).map(Some),
            Self::Pipe(_) => Ok(None),
        }
    }
}
