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

/// How an unpacked input file is stored: as a plain stream, Parquet, Arrow, a binary model or a workbook's sheet.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Stream,
    /// A Parquet file. It is read from its end, so it is kept as a seekable byte range.
    Parquet,
    /// An Arrow IPC file or stream, kept as a seekable byte range.
    Arrow,
    /// A KenLM binary or gramstore model file, kept as a seekable byte range.
    Model,
    /// A sheet of a workbook, converted to tab-separated cells with CSV quoting.
    Sheet,
}

/// What the name of a source and the files around it suggest about its format.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SourceContext {
    Ordinary,
    Web1tShard,
    /// A file that is not named like a Web 1T shard, but lies in a folder of such shards.
    AmongShards,
    /// A file in a Web 1T corpus outside the folders of shards, where the documentation is.
    NearShards,
    /// An input file in a folder, glob or archive of many files, nearly all of which were detected as plain text.
    AmongText,
}

/// One input file, pipe or archive member.
pub(crate) struct Source {
    /// The name of the input file, pipe or archive member, as shown in messages.
    pub(crate) name: String,
    /// The input file's path, which is only compared and never opened. For a file in an archive, it is the archive's
    /// path followed by the member's name.
    pub(super) path: PathBuf,
    /// The index of the glob, folder or archive that the source was found in. `None` if the user named it directly.
    pub(crate) group: Option<usize>,
    pub(crate) form: Form,
    pub(crate) standing: SourceContext,
    pub(super) stored: Stored,
    /// The number of layers of archives and compression around the stored bytes.
    pub(super) layers: usize,
    pub(super) encoding: Option<&'static Encoding>,
    /// The regular file that is or contains the source. `None` for a pipe.
    on_disk: Option<Arc<OnDisk>>,
}

/// A reader that reports the size of each read to a progress callback.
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
        let standing = SourceContext::Ordinary;
        Self { name, path, group: None, form: Form::Stream, standing, stored, layers: 0, encoding, on_disk: None }
    }

    /// Opens a file, a named pipe, or standard input for `-`.
    pub(crate) fn open(path: &Path, name: String, encoding: Option<&'static Encoding>) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::new("standard input".to_owned(), path, Stored::pipe(Box::new(io::stdin())), encoding));
        }
        if let Some(on_disk) = OnDisk::find(path) {
            let stored = Stored::Extent(Extent::from_file(path, on_disk.bytes()));
            return Ok(Self { on_disk: Some(Arc::new(on_disk)), ..Self::new(name, path, stored, encoding) });
        }
        let pipe = File::open(path).map_err(|error| Error::reading(error).at(&name))?;
        Ok(Self::new(name, path, Stored::pipe(Box::new(pipe)), encoding))
    }

    /// Opens an input file, a pipe or standard input. If the file is the local copy of a remote object, its bytes are
    /// downloaded as they are read.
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
        let stored = Stored::Extent(Extent::from_remote_copy(path, on_disk.bytes(), Arc::clone(originals)));
        Ok(Self { on_disk: Some(Arc::new(on_disk)), ..Self::new(name, path, stored, encoding) })
    }

    /// Creates a source that behaves like a pipe containing the given bytes.
    pub(crate) fn from_bytes(name: &str, bytes: &[u8]) -> Self {
        Self::new(name.to_owned(), Path::new(name), Stored::pipe(Box::new(Cursor::new(bytes.to_vec()))), None)
    }

    /// Creates the input source for a file inside this archive or a sheet of this workbook, named
    /// `archive/member_name`.
    pub(super) fn member(&self, member_name: &str, stored: Stored, layers: usize) -> Self {
        let name = format!("{}/{member_name}", self.name);
        let member = Self::new(name, &self.path.join(member_name), stored, self.encoding);
        Self { group: self.group, layers, on_disk: self.on_disk.clone(), ..member }
    }

    pub(crate) fn is_in_archive(&self) -> bool {
        self.layers > 0
    }

    /// Returns the size of the input file in bytes, before decoding, or 0 for a pipe.
    pub(crate) fn bytes(&self) -> u64 {
        self.stored.len()
    }

    /// Returns the lower-case extension of the source's name, ignoring any compression suffix.
    pub(crate) fn extension(&self) -> String {
        if self.form == Form::Sheet { String::new() } else { extension(&self.path) }
    }

    pub(crate) fn file_name(&self) -> &str {
        self.path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
    }

    /// Returns whether the source is compressed, judging only by its name and its form.
    pub(crate) fn is_compressed(&self) -> bool {
        has_compressed_ending(&self.path) || self.form == Form::Parquet
    }

    /// Returns whether the source is an empty file with a compression suffix. No compressor writes such a file, but a
    /// download that never began leaves one.
    pub(crate) fn is_empty_download(&self) -> bool {
        self.on_disk.is_some() && self.bytes() == 0 && has_compressed_ending(&self.path)
    }

    /// Returns whether the source's name has a compression suffix although its content is not compressed.
    pub(crate) fn has_false_compression_suffix(&self) -> bool {
        let layers = |stream: Stream| decompress(stream, 0).map(|(_, layers)| layers).map_err(Error::reading);
        has_compressed_ending(&self.path) && self.stored.read(Pass::Peek, layers).is_ok_and(|layers| layers == 0)
    }

    fn extent_as(&self, form: Form) -> Option<&Extent> {
        match &self.stored {
            Stored::Extent(extent) if self.form == form => Some(extent),
            _ => None,
        }
    }

    /// Returns the seekable byte range of a Parquet or Arrow input file, or `None` for any other kind of file.
    pub(crate) fn columnar(&self) -> Option<&Extent> {
        self.extent_as(Form::Parquet).or(self.extent_as(Form::Arrow))
    }

    pub(crate) fn finished_model(&self) -> Option<&Extent> {
        self.extent_as(Form::Model)
    }

    /// Returns a string, made from an input file's name and metadata, that identifies its content while it is neither
    /// moved nor changed. Returns `None` for a pipe or a file that has changed very recently.
    pub(crate) fn settled_stamp(&self) -> Option<String> {
        Some(format!("{} {}", self.name, self.on_disk.as_ref()?.settled_stamp()?))
    }

    /// Returns a hex hash of the input file's undecoded bytes, or `None` for a pipe, which can be read only once.
    pub(crate) fn digest(&self, stop: &CancellationToken) -> Result<Option<String>> {
        let hash = self.stored.digest(stop).map_err(|error| Error::reading(error).at(&self.name));
        self.unless_changed(hash).map(|hash| hash.map(hex))
    }

    /// Passes the result of a read through, unless this input file has changed on disk since it was found, which is an
    /// error.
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

    /// Returns the first `len` bytes of the input file, decompressed and converted to UTF-8. Damage further on is left
    /// for the full read to report.
    pub(crate) fn head(&self, len: usize) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        let read = |stream: Stream| {
            let text = self.decoded(stream).map_err(Error::reading)?;
            text.take(len as u64).read_to_end(&mut head).map_err(Error::reading)
        };
        self.stored.read(Pass::Peek, read).map_err(|error| error.at(&self.name))?;
        Ok(head)
    }

    /// Calls a callback with a stream of the whole input file, decompressed and converted to UTF-8. Reports the number
    /// of undecoded bytes consumed to the progress callback `meter`.
    pub(crate) fn read<T>(
        &self,
        meter: &(dyn Fn(u64) + Sync),
        read: impl FnOnce(&mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        let opened = self.stored.read(Pass::Whole, |stream| {
            let mut text = self.decoded(Box::new(Metered(stream, meter))).map_err(Error::reading)?;
            // The errors of `read` already have their location.
            Ok(read(&mut text))
        });
        self.unless_changed(opened.unwrap_or_else(|error| Err(error.at(&self.name))))
    }
}
