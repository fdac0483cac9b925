//! One file, pipe or member of an archive, opened as a stream of UTF-8.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::Encoding;
use gramstore_schemas::descriptor::hex;
use gramstore_segments::CancellationToken;

use super::compression::{Stream, decompress};
use super::encoding::transcode;
use super::extent::Extent;
use super::identity::OnDisk;
use super::names::{extension, has_compressed_ending};
use super::stored::{Pass, Stored};
use crate::error::{Error, Result, printable};
use crate::options::Mirror;

/// What unpacking has found out about a source.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Stream,
    /// Parquet, which is read from its end, and so lies in an [`Extent`].
    Parquet,
    /// An Arrow IPC file or stream, which lies in an [`Extent`] too.
    Arrow,
    /// A KenLM binary or our model file, which lies in an [`Extent`] too.
    Model,
    /// A sheet of a workbook, written out as cells between tabs with the quotes of CSV.
    Sheet,
}

/// What the name and the neighbours of a source say about it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Standing {
    Ordinary,
    Web1tShard,
    /// Under another name, in a folder that Web 1T keeps shards in.
    AmongShards,
    /// Elsewhere in the tree of a Web 1T corpus, where its documentation is.
    NearShards,
    /// Nearly all of the many files around it are text.
    AmongText,
}

pub(crate) struct Source {
    /// For messages.
    pub(crate) name: String,
    /// For a member, the archive's path and then the member's name. It is only ever compared, and never opened.
    pub(super) path: PathBuf,
    /// The number of the glob, folder or archive that it was found in, if the user did not name it.
    pub(crate) group: Option<usize>,
    pub(crate) form: Form,
    pub(crate) standing: Standing,
    pub(super) stored: Stored,
    /// The archives and compression around the stored bytes.
    pub(super) layers: usize,
    pub(super) encoding: Option<&'static Encoding>,
    /// The file that it is, or is in.
    on_disk: Option<Arc<OnDisk>>,
}

/// Reports the bytes that pass through it.
struct Metered<'a, R>(R, &'a (dyn Fn(u64) + Sync));

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.0.read(out)?;
        self.1(read as u64);
        Ok(read)
    }
}

impl Source {
    fn new(name: String, path: &Path, stored: Stored, encoding: Option<&'static Encoding>) -> Self {
        let name = printable(&name);
        let path = path.to_owned();
        let standing = Standing::Ordinary;
        Self { name, path, group: None, form: Form::Stream, standing, stored, layers: 0, encoding, on_disk: None }
    }

    /// A file, a named pipe, or with `-` standard input.
    pub(crate) fn open(path: &Path, name: String, encoding: Option<&'static Encoding>) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::new("standard input".to_owned(), path, Stored::pipe(Box::new(io::stdin())), encoding));
        }
        if let Some(on_disk) = OnDisk::find(path) {
            let stored = Stored::Extent(Extent::of_file(path, on_disk.bytes()));
            return Ok(Self { on_disk: Some(Arc::new(on_disk)), ..Self::new(name, path, stored, encoding) });
        }
        let pipe = File::open(path).map_err(|error| Error::reading(error).at(&name))?;
        Ok(Self::new(name, path, Stored::pipe(Box::new(pipe)), encoding))
    }

    /// The same, for a file that may be the copy of a remote object.
    pub(super) fn open_in(
        mirror: Option<&Mirror>,
        path: &Path,
        name: String,
        encoding: Option<&'static Encoding>,
    ) -> Result<Self> {
        let originals = mirror.and_then(|mirror| mirror.originals.as_ref());
        let Some((originals, tag)) = originals.and_then(|originals| Some((originals, originals.tag(path)?))) else {
            return Self::open(path, name, encoding);
        };
        let mut on_disk = OnDisk::find(path).ok_or_else(|| Error::io("its copy has vanished").at(&name))?;
        on_disk.tag = Some(tag);
        let stored = Stored::Extent(Extent::of_copy(path, on_disk.bytes(), Arc::clone(originals)));
        Ok(Self { on_disk: Some(Arc::new(on_disk)), ..Self::new(name, path, stored, encoding) })
    }

    /// A source that acts as a pipe with these bytes in it.
    pub(crate) fn from_bytes(name: &str, bytes: &[u8]) -> Self {
        Self::new(name.to_owned(), Path::new(name), Stored::pipe(Box::new(Cursor::new(bytes.to_vec()))), None)
    }

    /// A member of this archive.
    pub(super) fn member(&self, member_name: &str, stored: Stored, layers: usize) -> Self {
        let name = format!("{}/{member_name}", self.name);
        let member = Self::new(name, &self.path.join(member_name), stored, self.encoding);
        Self { group: self.group, layers, on_disk: self.on_disk.clone(), ..member }
    }

    pub(crate) fn is_in_archive(&self) -> bool {
        self.layers > 0
    }

    /// As stored; 0 for a pipe.
    pub(crate) fn bytes(&self) -> u64 {
        self.stored.len()
    }

    /// The ending of its name in lower case, without that of any compression.
    pub(crate) fn extension(&self) -> String {
        if self.form == Form::Sheet { String::new() } else { extension(&self.path) }
    }

    pub(crate) fn file_name(&self) -> &str {
        self.path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
    }

    /// As far as its name and its format tell.
    pub(crate) fn is_compressed(&self) -> bool {
        has_compressed_ending(&self.path) || self.form == Form::Parquet
    }

    /// No compressor writes an empty file, but a download that never began leaves one.
    pub(crate) fn is_empty_download(&self) -> bool {
        self.on_disk.is_some() && self.bytes() == 0 && has_compressed_ending(&self.path)
    }

    /// Whether its name ends as that of a compressed file does, but its content is not compressed.
    pub(crate) fn lacks_named_compression(&self) -> bool {
        let layers = |stream: Stream| decompress(stream, 0).map(|(_, layers)| layers).map_err(Error::reading);
        has_compressed_ending(&self.path) && self.stored.read(Pass::Peek, layers).is_ok_and(|layers| layers == 0)
    }

    fn extent_as(&self, form: Form) -> Option<&Extent> {
        match &self.stored {
            Stored::Extent(extent) if self.form == form => Some(extent),
            _ => None,
        }
    }

    /// The bytes of a Parquet or Arrow source.
    pub(crate) fn columnar(&self) -> Option<&Extent> {
        self.extent_as(Form::Parquet).or(self.extent_as(Form::Arrow))
    }

    pub(crate) fn finished_model(&self) -> Option<&Extent> {
        self.extent_as(Form::Model)
    }

    /// Stands for the content, as long as the file stays where and as it is.
    pub(crate) fn settled_stamp(&self) -> Option<String> {
        Some(format!("{} {}", self.name, self.on_disk.as_ref()?.settled_stamp()?))
    }

    /// A hash of the stored bytes. `None` for a pipe, which can be read only once.
    pub(crate) fn digest(&self, stop: &CancellationToken) -> Result<Option<String>> {
        let hash = self.stored.digest(stop).map_err(|error| Error::reading(error).at(&self.name));
        self.unless_changed(hash).map(|hash| hash.map(hex))
    }

    pub(crate) fn unless_changed<T>(&self, result: Result<T>) -> Result<T> {
        if self.on_disk.as_ref().is_some_and(|file| file.has_changed()) {
            let error = Error::input("the file changed while it was read");
            return Err(error.at(&self.name).help("build again once it is complete"));
        }
        result
    }

    fn decoded<'a>(&self, stream: Stream<'a>) -> io::Result<Stream<'a>> {
        let (stream, _) = decompress(stream, self.layers)?;
        transcode(stream, self.encoding)
    }

    /// The first `len` bytes of the text. A fault further on is left for the full read to report.
    pub(crate) fn head(&self, len: usize) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        let read = |stream: Stream| {
            let text = self.decoded(stream).map_err(Error::reading)?;
            text.take(len as u64).read_to_end(&mut head).map_err(Error::reading)
        };
        self.stored.read(Pass::Peek, read).map_err(|error| error.at(&self.name))?;
        Ok(head)
    }

    /// Hands the whole text to `read`, and the count of stored bytes to `meter` as they go by.
    pub(crate) fn read<T>(
        &self,
        meter: &(dyn Fn(u64) + Sync),
        read: impl FnOnce(&mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        let opened = self.stored.read(Pass::Whole, |stream| {
            let mut text = self.decoded(Box::new(Metered(stream, meter))).map_err(Error::reading)?;
            // The errors of `read` have their place already.
            Ok(read(&mut text))
        });
        self.unless_changed(opened.unwrap_or_else(|error| Err(error.at(&self.name))))
    }
}
