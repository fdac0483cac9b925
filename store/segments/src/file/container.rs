//! The container format of a segment (a store's file of a model, counts, contexts or vectors). All fields are
//! little-endian.
//!
//! | part      | content                                                            |
//! |-----------|--------------------------------------------------------------------|
//! | header    | 64 bytes                                                           |
//! | sections  | each starts at a multiple of 64 and is padded with zeros to one    |
//! | directory | 80 bytes a section                                                 |
//!
//! | header bytes | field                                                 |
//! |--------------|-------------------------------------------------------|
//! | 0..8         | `GRAMSEG\n`                                           |
//! | 8..12        | format version                                        |
//! | 12..16       | kind: see [`Kind`]                                    |
//! | 16..24       | offset of the directory                               |
//! | 24..32       | length of the file                                    |
//! | 32..48       | zeros                                                 |
//! | 48..64       | XXH3-128 of bytes 0..48 and the directory             |
//!
//! | entry bytes | field                                                  |
//! |-------------|--------------------------------------------------------|
//! | 0..48       | name, such as `arcs.3.bits`, padded with zeros         |
//! | 48..56      | offset                                                 |
//! | 56..64      | length without the padding                             |
//! | 64..80      | XXH3-128 of the section with its padding               |
//!
//! The header's checksum thus depends on every byte, and serves as the segment's name.
//! A section named `params` is a list of 64-bit fields that its owner documents.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use memmap2::Mmap;
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::loading::{Loading, load};
use super::scope::Scope;
use super::section::{SLACK_BYTES, Section};
use super::sections::{Content, Sections};
use crate::error::{FormatError, ensure};

/// The version of the format of a store's segment files that this release writes, which is also the latest that it
/// reads.
pub const FORMAT_VERSION: u32 = 1;
pub(crate) const MAGIC: &[u8; 8] = b"GRAMSEG\n";
const HEADER_BYTES: usize = 64;
/// The byte offset of the format version in a segment file's header. The offsets of the other fields follow.
const VERSION_AT: usize = 8;
const KIND_AT: usize = 12;
const DIRECTORY_AT: usize = 16;
const LENGTH_AT: usize = 24;
/// The byte offset of the checksum in a segment file's header. It covers the bytes before it and the section directory.
const CHECKSUM_AT: usize = 48;
const ENTRY_BYTES: usize = 80;
const NAME_BYTES: usize = 48;
const ALIGNMENT: usize = 64;

/// What a store's segment file holds (such as a model or counts), with the number that its header stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Lm = 1,
    Counts = 2,
    Contexts = 3,
    ModelFile = 4,
    Vectors = 5,
}

/// The checksum and the size in bytes of a segment file that has just been written.
pub struct Written {
    pub checksum: u128,
    pub bytes: u64,
}

impl Sections {
    /// Writes these named sections to an empty `file` as a segment (one of a store's memory-mapped files), with a
    /// header, a directory and checksums. The caller is responsible for syncing the file.
    pub fn write(self, kind: Kind, file: &File) -> io::Result<Written> {
        let out = BufWriter::with_capacity(1 << 20, file);
        let mut out = HashingWriter { out, sum: Xxh3::new(), position: 0 };
        out.write_all(&[0; HEADER_BYTES])?;
        let mut directory = Vec::new();
        for (name, content) in self.0 {
            assert!(name.len() <= NAME_BYTES, "section name too long: {name}");
            let offset = out.position;
            out.sum.reset();
            match content {
                Content::Small(bytes) => out.write_all(&bytes)?,
                Content::Spooled(spool) => spool.drain(&mut out)?,
                Content::Mapped(section) => out.write_all(section.bytes())?,
            }
            let len = out.position - offset;
            let padding = len.next_multiple_of(ALIGNMENT as u64) - len;
            out.write_all(&[0; ALIGNMENT][..padding as usize])?;
            directory.extend(name.bytes().chain(std::iter::repeat(0)).take(NAME_BYTES));
            directory.extend([offset, len].into_iter().flat_map(u64::to_le_bytes));
            directory.extend(out.sum.digest128().to_le_bytes());
        }
        let bytes = out.position + directory.len() as u64;
        let mut header = MAGIC.to_vec();
        header.extend([FORMAT_VERSION, kind as u32].into_iter().flat_map(u32::to_le_bytes));
        header.extend([out.position, bytes, 0, 0].into_iter().flat_map(u64::to_le_bytes));
        let checksum = header_checksum(&header, &directory);
        header.extend(checksum.to_le_bytes());
        let mut out = out.out;
        out.write_all(&directory)?;
        out.rewind()?;
        out.write_all(&header)?;
        out.flush()?;
        Ok(Written { checksum, bytes })
    }
}

/// A writer that counts and hashes the bytes that pass through it.
struct HashingWriter<W> {
    out: W,
    sum: Xxh3,
    position: u64,
}

impl<W: Write> Write for HashingWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out.write(bytes)?;
        self.sum.update(&bytes[..written]);
        self.position += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

fn header_checksum(header: &[u8], directory: &[u8]) -> u128 {
    xxh3_128(&[&header[..CHECKSUM_AT], directory].concat())
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}

/// Validates the header and the directory of a store's segment file, and returns the directory. The file's bytes must
/// be at least as long as a header.
fn checked_directory(file: &[u8], kind: Kind) -> Result<&[u8], FormatError> {
    ensure(file.starts_with(MAGIC), "the file does not start as a gramstore segment does")?;
    let start = u64::from_le_bytes(field(file, DIRECTORY_AT)) as usize;
    let directory = file.get(start..).unwrap_or_default();
    let checksum = u128::from_le_bytes(field(file, CHECKSUM_AT));
    let found = u32::from_le_bytes(field(file, VERSION_AT));
    if found > FORMAT_VERSION {
        // If the checksum matches with this release's version number, the file is not newer: its version field is
        // damaged.
        let as_ours = [&file[..VERSION_AT], &FORMAT_VERSION.to_le_bytes(), &file[KIND_AT..HEADER_BYTES]].concat();
        let damage = format!("it was written in format {FORMAT_VERSION}, but its header says format {found}");
        ensure(header_checksum(&as_ours, directory) != checksum, &damage)?;
        return Err(FormatError::Newer { found, supported: FORMAT_VERSION });
    }
    let expected = u64::from_le_bytes(field(file, LENGTH_AT));
    let actual = file.len() as u64;
    ensure(
        expected == actual,
        &format!(
            "expected {expected} bytes, found {actual}{}",
            if actual < expected { ", so it is truncated" } else { "" }
        ),
    )?;
    let intact = header_checksum(file, directory) == checksum;
    ensure(intact, "the header or the directory fails its checksum")?;
    let is_of_kind = u32::from_le_bytes(field(file, KIND_AT)) == kind as u32;
    if kind == Kind::ModelFile && !is_of_kind {
        let hint = "give the folder of the store, or make a model file with gramstore export --to model";
        return Err(FormatError::Unsupported(format!(
            "this is a gramstore segment, which is only part of a store; {hint}"
        )));
    }
    ensure(is_of_kind, "it is another kind of segment")?;
    Ok(directory)
}

/// The byte range of a section, including its padding, and its expected checksum.
#[derive(Clone)]
struct SectionChecksum {
    /// The section's index in the segment file's directory, which lists the sections in file order.
    number: usize,
    padded: Range<usize>,
    checksum: u128,
}

/// A memory-mapped segment file whose header and section directory have been checked.
#[derive(Clone)]
pub struct SegmentFile {
    map: Arc<Mmap>,
    /// The length of the segment file in bytes, without any padding that is mapped after it.
    len: usize,
    checksum: u128,
    sections: BTreeMap<String, Section>,
    checks: BTreeMap<String, SectionChecksum>,
}

/// A type that answers queries from one kind of segment (a store's file of a model, counts, contexts or vectors), and
/// is opened from a [`SegmentFile`].
pub trait OpenSegment: Sized {
    /// Opens the model, counts, contexts or vectors in a store's memory-mapped file. Checks that the sections are
    /// consistent with each other, and copies none of them.
    fn open(file: &SegmentFile) -> Result<Self, FormatError>;
}

impl SegmentFile {
    pub fn open(path: &Path, kind: Kind, loading: Loading) -> Result<Self, FormatError> {
        Self::from_file(&File::open(path)?, kind, loading)
    }

    pub fn from_file(file: &File, kind: Kind, loading: Loading) -> Result<Self, FormatError> {
        let len = usize::try_from(file.metadata()?.len()).map_err(io::Error::other)?;
        ensure(len >= HEADER_BYTES, "the file is truncated within its header")?;
        let map = load(file, len, 0, loading)?;
        Self::parse(Arc::new(map), kind)
    }

    /// Maps a file of another format, such as a KenLM binary, as if it were a store's segment file with one section
    /// `name` that spans the whole file. There is no checksum to verify, so the file is identified by a hash of samples
    /// of its bytes.
    pub(crate) fn from_foreign_file(file: &File, name: &str, loading: Loading) -> Result<Self, FormatError> {
        const SAMPLES: usize = 64;
        const SAMPLE_BYTES: usize = 256;
        let len = usize::try_from(file.metadata()?.len()).map_err(io::Error::other)?;
        let map = Arc::new(load(file, len, SLACK_BYTES, loading)?);
        let section = Section::new(&map, 0, len).expect("the slack was mapped");
        let mut sum = Xxh3::with_seed(len as u64);
        for chunk in section.bytes().chunks(len.div_ceil(SAMPLES).max(SAMPLE_BYTES)) {
            sum.update(&chunk[..chunk.len().min(SAMPLE_BYTES)]);
        }
        let sections = [(name.to_owned(), section)].into();
        Ok(Self { map, len, checksum: sum.digest128(), sections, checks: BTreeMap::new() })
    }

    fn parse(map: Arc<Mmap>, kind: Kind) -> Result<Self, FormatError> {
        let directory = checked_directory(&map, kind)?;
        let mut sections = BTreeMap::new();
        let mut checks = BTreeMap::new();
        for (number, entry) in directory.chunks_exact(ENTRY_BYTES).enumerate() {
            let name = String::from_utf8_lossy(&entry[..NAME_BYTES]).trim_end_matches('\0').to_owned();
            let [offset, len] = [NAME_BYTES, NAME_BYTES + 8].map(|at| u64::from_le_bytes(field(entry, at)) as usize);
            let section = Section::new(&map, offset, len)
                .ok_or_else(|| FormatError::Damaged(format!("section {name} lies outside the file")))?;
            let padded = offset..offset + len.next_multiple_of(ALIGNMENT);
            let checksum = u128::from_le_bytes(field(entry, NAME_BYTES + 16));
            sections.insert(name.clone(), section);
            checks.insert(name, SectionChecksum { number, padded, checksum });
        }
        let checksum = u128::from_le_bytes(field(&map, CHECKSUM_AT));
        Ok(Self { len: map.len(), map, checksum, sections, checks })
    }

    pub fn checksum(&self) -> u128 {
        self.checksum
    }

    /// Returns the length of the segment file in bytes.
    pub fn bytes(&self) -> u64 {
        self.len as u64
    }

    /// Returns whether the file has section checksums for [`Self::verify`] to check. A file of another format, such as
    /// a KenLM binary, has none.
    pub fn has_checksums(&self) -> bool {
        !self.checks.is_empty()
    }

    /// Locks the mapped segment file in RAM, so that it cannot be paged out.
    pub fn lock(&self) -> io::Result<()> {
        let explain = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot lock it in memory ({error}); raise ulimit -l"))
        };
        self.map.lock().map_err(explain)
    }

    /// Reads every section of the segment file, and fails if one does not match its stored checksum.
    pub fn verify(&self) -> Result<(), FormatError> {
        self.checks.keys().try_for_each(|name| self.verify_section(name))
    }

    /// Checks the section `name` of the segment file against its stored checksum. Succeeds if there is no such section.
    pub(crate) fn verify_section(&self, name: &str) -> Result<(), FormatError> {
        let intact =
            self.checks.get(name).is_none_or(|check| xxh3_128(&self.map[check.padded.clone()]) == check.checksum);
        ensure(intact, &format!("section {name} fails its checksum"))
    }

    /// Returns all sections of the segment file except the one with a given name, in file order, so that they can be
    /// written to a new file.
    pub(crate) fn sections_except(&self, left_out: &str) -> Sections {
        let mut sections: Vec<_> = self.sections.iter().filter(|&(name, _)| name != left_out).collect();
        sections.sort_by_key(|(name, _)| self.checks.get(*name).map(|check| check.number));
        Sections(sections.into_iter().map(|(name, section)| (name.clone(), Content::Mapped(section.clone()))).collect())
    }

    /// Returns the size in bytes of each component of the segment file: a group of sections whose names agree up to the
    /// first dot. Everything else is counted as `container`, so the sizes add up to the size of the file.
    pub fn components(&self) -> BTreeMap<String, u64> {
        let mut components = BTreeMap::new();
        for (name, section) in &self.sections {
            if let Some((component, _)) = name.split_once('.') {
                *components.entry(component.to_owned()).or_default() += section.len();
            }
        }
        let named: u64 = components.values().sum();
        components.insert("container".to_owned(), self.bytes().saturating_sub(named));
        components
    }

    pub(crate) fn root(&self) -> Scope<'_> {
        Scope::new(&self.sections)
    }
}
