//! One file, pipe or member of a zip archive, opened as a stream of lines.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::SystemTime;

use encoding_rs::Encoding;

use super::columnar::{self, Columns};
use super::decode::{Stream, decompress, transcode};
use super::discover::is_companion;
use crate::error::{Error, Result};
use crate::options::{Format, Reading};

/// The text that a format is detected from.
pub(super) const HEAD: usize = 1 << 18;
/// The bytes of a pipe that are held for detection: more than a block of bzip2.
const PIPE_HEAD: u64 = 1 << 20;
const PARQUET: &[u8] = b"PAR1";
const ZIP: &[u8] = b"PK\x03\x04";

enum Origin {
    File(PathBuf),
    ZipMember(PathBuf, usize),
    Parquet(PathBuf, Columns),
    Pipe { head: Vec<u8>, rest: Mutex<Stream<'static>> },
}

pub(crate) struct Source {
    pub(crate) name: String,
    /// As stored; 0 for a pipe.
    pub(crate) bytes: u64,
    origin: Origin,
    encoding: Option<&'static Encoding>,
    /// The file's length and time of change when it was found.
    stamp: Option<(u64, SystemTime)>,
}

fn stamp(path: &Path) -> Option<(u64, SystemTime)> {
    path.metadata().and_then(|metadata| Ok((metadata.len(), metadata.modified()?))).ok()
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
    /// The sources at a path: several for an archive, and otherwise one.
    pub(super) fn open_all(path: &Path, reading: &Reading) -> Result<Vec<Self>> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
        let failed = |error| Error::reading(&name, error);
        let is_file = !is_stdin && path.is_file();
        let stamp = stamp(path).filter(|_| is_file);
        let source = |name, bytes, origin| Self { name, bytes, origin, encoding: reading.encoding, stamp };

        let mut stream: Stream =
            if is_stdin { Box::new(io::stdin()) } else { Box::new(File::open(path).map_err(failed)?) };
        let mut head = Vec::new();
        stream.by_ref().take(if is_file { 8 } else { PIPE_HEAD }).read_to_end(&mut head).map_err(failed)?;
        // The byte after the magic starts a page header or the footer, and is no letter.
        let is_parquet = reading.format == Format::Parquet
            || (head.starts_with(PARQUET) && head.get(4).is_some_and(|&byte| byte < b' '));
        let bytes = stamp.map_or(0, |(bytes, _)| bytes);
        let origin = match (is_file, is_parquet, head.starts_with(ZIP)) {
            (false, false, false) => Origin::Pipe { head, rest: Mutex::new(stream) },
            (false, ..) => {
                return Err(Error::new("Parquet and zip cannot be read from a pipe")
                    .at(&name)
                    .help("save it to a file first"));
            }
            (true, true, _) => {
                Origin::Parquet(path.to_owned(), columnar::columns(path).map_err(|error| error.at(&name))?)
            }
            (true, _, true) => {
                let members = zip_members(path).map_err(|error| {
                    Error::new(format!("the zip archive is truncated or damaged ({error})")).at(&name)
                })?;
                let member = |(index, member, bytes)| {
                    source(format!("{name}:{member}"), bytes, Origin::ZipMember(path.to_owned(), index))
                };
                return Ok(members.into_iter().map(member).collect());
            }
            (true, ..) => Origin::File(path.to_owned()),
        };
        Ok(vec![source(name, bytes, origin)])
    }

    pub(super) fn parquet_columns(&self) -> Option<&Columns> {
        if let Origin::Parquet(_, columns) = &self.origin { Some(columns) } else { None }
    }

    fn with_stream<T>(
        &self,
        only_head: bool,
        meter: &(dyn Fn(u64) + Sync),
        read: impl FnOnce(Stream) -> Result<T>,
    ) -> Result<T> {
        let failed = |error| Error::reading(&self.name, error);
        let decoded = |stream| decompress(stream).and_then(|stream| transcode(stream, self.encoding)).map_err(failed);
        match &self.origin {
            Origin::File(path) => read(decoded(Box::new(Metered(File::open(path).map_err(failed)?, meter)))?),
            Origin::ZipMember(path, index) => {
                let archive =
                    zip::ZipArchive::new(io::BufReader::new(Metered(File::open(path).map_err(failed)?, meter)));
                let mut archive = archive.map_err(|error| failed(error.into()))?;
                let member = archive.by_index(*index).map_err(|error| failed(error.into()))?;
                let stream = decompress(Box::new(member)).and_then(|stream| transcode(stream, self.encoding));
                read(stream.map_err(failed)?)
            }
            Origin::Parquet(path, columns) => {
                read(columnar::lines(path, columns).map_err(|error| error.at(&self.name))?)
                    .inspect(|_| meter(self.bytes))
            }
            Origin::Pipe { head, .. } if only_head => read(decoded(Box::new(Cursor::new(head)))?),
            Origin::Pipe { head, rest } => {
                let rest = std::mem::replace(&mut *rest.lock().expect("no holder panics"), Box::new(io::empty()));
                read(decoded(Box::new(Metered(Cursor::new(head).chain(rest), meter)))?)
            }
        }
    }

    /// The first [`HEAD`] bytes of the text. A fault further on is left for the full read to report.
    pub(super) fn head(&self) -> Result<Vec<u8>> {
        self.with_stream(true, &|_| (), |stream| {
            let mut head = Vec::new();
            let is_cut_pipe = matches!(&self.origin, Origin::Pipe { head, .. } if head.len() as u64 == PIPE_HEAD);
            match stream.take(HEAD as u64).read_to_end(&mut head) {
                Err(error) if !is_cut_pipe => Err(Error::reading(&self.name, error)),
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
        let result = self.with_stream(false, meter, |mut stream| read(&mut stream));
        match &self.origin {
            Origin::File(path) | Origin::ZipMember(path, _) | Origin::Parquet(path, _) if stamp(path) != self.stamp => {
                Err(Error::new("the file changed while it was read")
                    .at(&self.name)
                    .help("build again once it is complete"))
            }
            _ => result,
        }
    }
}

/// The index, name and stored size of each member that is data, by name.
fn zip_members(path: &Path) -> zip::result::ZipResult<Vec<(usize, String, u64)>> {
    let mut archive = zip::ZipArchive::new(io::BufReader::new(File::open(path)?))?;
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let member = archive.by_index_raw(index)?;
        if member.is_file() && !is_companion(Path::new(member.name())) {
            members.push((index, member.name().to_owned(), member.compressed_size()));
        }
    }
    members.sort_by(|a, b| a.1.cmp(&b.1));
    Ok(members)
}
