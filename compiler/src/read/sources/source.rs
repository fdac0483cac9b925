//! One file, pipe or member of a zip archive, opened as a stream of lines.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;

use encoding_rs::Encoding;
use gramstore_schemas::descriptor::hex;

use super::decode::{Stream, decompress, transcode};
use super::identity::{Stamp, digest, digest_member};
use crate::error::{Error, Result};

/// The text that a format is detected from.
pub(crate) const HEAD: usize = 1 << 18;
/// The bytes of a pipe that are held for detection: more than a block of bzip2.
const PIPE_HEAD: u64 = 1 << 20;
pub(crate) const ZIP: [u8; 4] = *b"PK\x03\x04";

pub(crate) struct Found {
    /// For a member of an archive, the archive's path followed by the member's name.
    pub(crate) path: PathBuf,
    pub(crate) member: Option<Member>,
    /// The number of the glob, folder or archive that it was found in, if the user did not name it.
    pub(crate) group: Option<usize>,
    pub(crate) is_web1t_shard: bool,
}

#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) archive: PathBuf,
    pub(crate) index: usize,
    pub(crate) stored_bytes: u64,
}

enum Origin {
    File(PathBuf),
    ZipMember(PathBuf, usize),
    Pipe { head: Vec<u8>, rest: Mutex<Stream<'static>> },
}

pub(crate) struct Source {
    pub(crate) name: String,
    /// As stored; 0 for a pipe.
    pub(crate) bytes: u64,
    origin: Origin,
    encoding: Option<&'static Encoding>,
    /// As the file was found.
    stamp: Option<Stamp>,
    /// Whether the stamp was old enough then to stand for the content.
    is_settled: bool,
}

/// Reports the bytes that pass through it.
struct Metered<'a, R>(R, &'a (dyn Fn(u64) + Sync));

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).inspect(|&read| self.1(read as u64))
    }
}

impl<R: io::Seek> io::Seek for Metered<'_, R> {
    fn seek(&mut self, position: io::SeekFrom) -> io::Result<u64> {
        self.0.seek(position)
    }
}

impl Source {
    pub(crate) fn open(file: &Found, encoding: Option<&'static Encoding>) -> Result<Self> {
        let path = &file.path;
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
        if let Some(Member { archive, index, stored_bytes: bytes }) = file.member.clone() {
            let stamp = Stamp::of(&archive);
            let is_settled = stamp.is_some_and(|stamp| stamp.is_settled());
            return Ok(Self { name, bytes, stamp, is_settled, origin: Origin::ZipMember(archive, index), encoding });
        }
        let failed = |error| Error::reading(error).at(&name);
        let is_file = !is_stdin && path.is_file();
        let stamp = Stamp::of(path).filter(|_| is_file);
        let is_settled = stamp.is_some_and(|stamp| stamp.is_settled());
        let mut stream: Stream =
            if is_stdin { Box::new(io::stdin()) } else { Box::new(File::open(path).map_err(failed)?) };
        let mut head = Vec::new();
        stream.by_ref().take(if is_file { 8 } else { PIPE_HEAD }).read_to_end(&mut head).map_err(failed)?;
        let origin =
            if !is_file { Origin::Pipe { head, rest: Mutex::new(stream) } } else { Origin::File(path.to_owned()) };
        Ok(Self { name, bytes: stamp.map_or(0, |stamp| stamp.bytes), origin, encoding, stamp, is_settled })
    }

    /// A source that acts as a pipe with these bytes in it.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        let origin = Origin::Pipe { head: bytes.to_vec(), rest: Mutex::new(Box::new(io::empty())) };
        Self { name: "bytes".to_owned(), bytes: 0, origin, encoding: None, stamp: None, is_settled: false }
    }

    /// For a format that has to seek. `None` for a pipe or a member of an archive.
    pub(crate) fn path(&self) -> Option<&Path> {
        if let Origin::File(path) = &self.origin { Some(path) } else { None }
    }

    /// Stands for the content, as long as the file stays where and as it is.
    pub(crate) fn settled_stamp(&self) -> Option<String> {
        self.is_settled.then(|| format!("{} {:?}", self.name, self.stamp))
    }

    /// A hash of the stored bytes. `None` for a pipe, which can be read only once.
    pub(crate) fn digest(&self, stop: &AtomicBool) -> Result<Option<String>> {
        let hash = match &self.origin {
            Origin::File(path) => File::open(path).and_then(|file| digest(file, stop)),
            Origin::ZipMember(path, index) => digest_member(path, *index, stop),
            Origin::Pipe { .. } => return Ok(None),
        };
        self.unless_changed(hash.map(|hash| Some(hex(hash))).map_err(|error| Error::reading(error).at(&self.name)))
    }

    pub(crate) fn unless_changed<T>(&self, result: Result<T>) -> Result<T> {
        match &self.origin {
            Origin::File(path) | Origin::ZipMember(path, _) if Stamp::of(path) != self.stamp => {
                Err(Error::input("the file changed while it was read")
                    .at(&self.name)
                    .help("build again once it is complete"))
            }
            _ => result,
        }
    }

    fn with_stream<T>(
        &self,
        only_head: bool,
        meter: &(dyn Fn(u64) + Sync),
        read: impl FnOnce(Stream) -> Result<T>,
    ) -> Result<T> {
        let failed = |error| Error::reading(error).at(&self.name);
        let decoded = |stream| decompress(stream).and_then(|stream| transcode(stream, self.encoding)).map_err(failed);
        match &self.origin {
            Origin::File(path) => read(decoded(Box::new(Metered(File::open(path).map_err(failed)?, meter)))?),
            Origin::ZipMember(path, index) => {
                let archive =
                    zip::ZipArchive::new(io::BufReader::new(Metered(File::open(path).map_err(failed)?, meter)));
                let mut archive = archive.map_err(|error| failed(error.into()))?;
                let member = archive
                    .by_index(*index)
                    .map_err(|error| failed(error.into()).help("unpack the archive, and give the folder"))?;
                let stream = decompress(Box::new(member)).and_then(|stream| transcode(stream, self.encoding));
                read(stream.map_err(failed)?)
            }
            Origin::Pipe { head, .. } if only_head => read(decoded(Box::new(Cursor::new(head)))?),
            Origin::Pipe { head, rest } => {
                let rest = std::mem::replace(&mut *rest.lock().expect("no holder panics"), Box::new(io::empty()));
                read(decoded(Box::new(Metered(Cursor::new(head).chain(rest), meter)))?)
            }
        }
    }

    /// The first [`HEAD`] bytes of the text. A fault further on is left for the full read to report.
    pub(crate) fn head(&self) -> Result<Vec<u8>> {
        self.with_stream(true, &|_| (), |stream| {
            let mut head = Vec::new();
            let is_cut_pipe = matches!(&self.origin, Origin::Pipe { head, .. } if head.len() as u64 == PIPE_HEAD);
            match stream.take(HEAD as u64).read_to_end(&mut head) {
                Err(error) if !is_cut_pipe => Err(Error::reading(error).at(&self.name)),
                _ => Ok(head),
            }
        })
    }

    /// Hands the whole text to `read`, and the count of stored bytes to `meter` as they go by.
    pub(crate) fn read<T>(
        &self,
        meter: &(dyn Fn(u64) + Sync),
        read: impl FnOnce(&mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        self.unless_changed(self.with_stream(false, meter, |mut stream| read(&mut stream)))
    }
}
