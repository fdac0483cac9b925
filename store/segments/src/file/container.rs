//! The segment container. All fields are little-endian.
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
//! | 12..16       | kind: 1 language model, 2 counts, 3 contexts          |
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
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::Path;
use std::sync::Arc;

use memmap2::{Mmap, MmapOptions};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::{Section, Spool};
use crate::error::{FormatError, ensure};
use crate::scratch::anonymous_map;

/// The format that this release writes, and the latest that it reads.
pub const FORMAT_VERSION: u32 = 1;
const MAGIC: &[u8; 8] = b"GRAMSEG\n";
const HEADER: usize = 64;
const CHECKED_HEADER: usize = 48;
const ENTRY: usize = 80;
const NAME: usize = 48;
const ALIGNMENT: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Lm = 1,
    Counts = 2,
    Contexts = 3,
}

/// How a segment gets into memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loading {
    /// Map the file and read each page when a query first needs it. Opening takes constant time,
    /// and processes share the memory.
    #[default]
    Lazy,
    /// Map the file and read all of it now, in huge pages where the file system has them. Processes
    /// share the memory.
    Preload,
    /// Copy the file into private memory, in huge pages where the system has them.
    Copy,
}

enum Content {
    Small(Vec<u8>),
    Spooled(Spool),
}

/// Finished sections on their way into a file. A structure names its own sections, and its owner
/// nests them under a prefix.
#[derive(Default)]
pub struct Sections(Vec<(String, Content)>);

/// The identity of a segment file.
pub struct Written {
    pub checksum: u128,
    pub bytes: u64,
}

impl Sections {
    pub(crate) fn with_params(params: &[u64]) -> Self {
        Self::default().bytes("params", params.iter().flat_map(|param| param.to_le_bytes()).collect())
    }

    pub(crate) fn bytes(mut self, name: impl Display, bytes: Vec<u8>) -> Self {
        self.0.push((name.to_string(), Content::Small(bytes)));
        self
    }

    pub(crate) fn spool(mut self, name: impl Display, spool: Spool) -> Self {
        self.0.push((name.to_string(), Content::Spooled(spool.settled())));
        self
    }

    pub(crate) fn nest(mut self, prefix: impl Display, inner: Self) -> Self {
        self.0.extend(inner.0.into_iter().map(|(name, content)| (format!("{prefix}.{name}"), content)));
        self
    }

    pub(crate) fn join(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    pub(crate) fn len(&self) -> u64 {
        let len = |content: &Content| match content {
            Content::Small(bytes) => bytes.len() as u64,
            Content::Spooled(spool) => spool.len(),
        };
        self.0.iter().map(|(_, content)| len(content)).sum()
    }

    /// Writes the segment to an empty file. Syncing it is up to the caller.
    pub fn write(self, kind: Kind, file: &File) -> io::Result<Written> {
        let out = BufWriter::with_capacity(1 << 20, file);
        let mut out = Summing { out, sum: Xxh3::new(), position: 0 };
        out.write_all(&[0; HEADER])?;
        let mut directory = Vec::new();
        for (name, content) in self.0 {
            assert!(name.len() <= NAME, "section name too long: {name}");
            let offset = out.position;
            out.sum.reset();
            match content {
                Content::Small(bytes) => out.write_all(&bytes)?,
                Content::Spooled(spool) => spool.drain(&mut out)?,
            }
            let len = out.position - offset;
            out.write_all(&[0; ALIGNMENT][..(len.next_multiple_of(ALIGNMENT as u64) - len) as usize])?;
            directory.extend(name.bytes().chain(std::iter::repeat(0)).take(NAME));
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

struct Summing<W> {
    out: W,
    sum: Xxh3,
    position: u64,
}

impl<W: Write> Write for Summing<W> {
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
    xxh3_128(&[&header[..CHECKED_HEADER], directory].concat())
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}

struct Entry {
    section: Section,
    padded: std::ops::Range<usize>,
    checksum: u128,
}

/// A mapped segment whose header and directory have been checked.
pub struct SegmentFile {
    map: Arc<Mmap>,
    entries: BTreeMap<String, Entry>,
}

/// What answers queries from one kind of segment.
pub trait OpenSegment: Sized {
    /// Checks that the sections fit each other, and copies none of them.
    fn open(file: &SegmentFile) -> Result<Self, FormatError>;
}

impl SegmentFile {
    pub fn open(path: &Path, kind: Kind, loading: Loading) -> Result<Self, FormatError> {
        Self::from_file(&File::open(path)?, kind, loading)
    }

    pub fn from_file(mut file: &File, kind: Kind, loading: Loading) -> Result<Self, FormatError> {
        let len = usize::try_from(file.metadata()?.len()).map_err(io::Error::other)?;
        ensure(len >= HEADER, "the file is truncated within its header")?;
        let map = if loading == Loading::Copy {
            let mut copy = anonymous_map(len)?;
            file.rewind()?;
            file.read_exact(&mut copy)?;
            copy.make_read_only()?
        } else {
            // SAFETY: segments are never written once they have a name. Changing one from outside
            // is beyond what any mapped format can guard against, and the docs say so.
            let map = unsafe { MmapOptions::new().map(file)? };
            advise(&map, loading);
            map
        };
        Self::parse(Arc::new(map), kind)
    }

    fn parse(map: Arc<Mmap>, kind: Kind) -> Result<Self, FormatError> {
        ensure(map.starts_with(MAGIC), "the file does not start as a gramstore segment does")?;
        let start = u64::from_le_bytes(field(&map, 16)) as usize;
        let (directory, checksum) =
            (map.get(start..).unwrap_or_default(), u128::from_le_bytes(field(&map, CHECKED_HEADER)));
        let found = u32::from_le_bytes(field(&map, 8));
        if found > FORMAT_VERSION {
            // If the checksum fits our own format, only the number is damaged.
            let as_ours = [&map[..8], &FORMAT_VERSION.to_le_bytes(), &map[12..HEADER]].concat();
            let damage = format!("it was written in format {FORMAT_VERSION}, but its header says format {found}");
            ensure(header_checksum(&as_ours, directory) != checksum, &damage)?;
            return Err(FormatError::Newer { found, supported: FORMAT_VERSION });
        }
        let expected = u64::from_le_bytes(field(&map, 24));
        let actual = map.len() as u64;
        ensure(expected == actual, &format!("expected {expected} bytes, found {actual}"))?;
        let intact = header_checksum(&map, directory) == checksum;
        ensure(intact, "the header or the directory fails its checksum")?;
        ensure(u32::from_le_bytes(field(&map, 12)) == kind as u32, "it is another kind of segment")?;

        let mut entries = BTreeMap::new();
        for entry in directory.chunks_exact(ENTRY) {
            let name = String::from_utf8_lossy(&entry[..NAME]).trim_end_matches('\0').to_owned();
            let [offset, len] = [NAME, NAME + 8].map(|at| u64::from_le_bytes(field(entry, at)) as usize);
            let section = Section::new(&map, offset, len)
                .ok_or_else(|| FormatError::Damaged(format!("section {name} lies outside the file")))?;
            let padded = offset..offset + len.next_multiple_of(ALIGNMENT);
            let checksum = u128::from_le_bytes(field(entry, NAME + 16));
            entries.insert(name, Entry { section, padded, checksum });
        }
        Ok(Self { map, entries })
    }

    pub fn checksum(&self) -> u128 {
        u128::from_le_bytes(field(&self.map, CHECKED_HEADER))
    }

    pub fn lock(&self) -> io::Result<()> {
        let explain = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot lock it in memory ({error}); raise ulimit -l"))
        };
        self.map.lock().map_err(explain)
    }

    /// Reads every section and compares it with its checksum.
    pub fn verify(&self) -> Result<(), FormatError> {
        self.entries.iter().try_for_each(|(name, entry)| {
            let intact = xxh3_128(&self.map[entry.padded.clone()]) == entry.checksum;
            ensure(intact, &format!("section {name} fails its checksum"))
        })
    }

    /// Bytes by the first part of the sections' names. They add up to the size of the file.
    pub fn components(&self) -> BTreeMap<String, u64> {
        let mut components = BTreeMap::new();
        for (name, entry) in &self.entries {
            if let Some((component, _)) = name.split_once('.') {
                *components.entry(component.to_owned()).or_default() += entry.section.len();
            }
        }
        let named: u64 = components.values().sum();
        components.insert("container".to_owned(), (self.map.len() as u64).saturating_sub(named));
        components
    }

    pub(crate) fn root(&self) -> Scope<'_> {
        Scope { file: self, prefix: String::new() }
    }
}

/// Hints only: a system that refuses one still serves the pages.
#[cfg(target_os = "linux")]
fn advise(map: &Mmap, loading: Loading) {
    if loading == Loading::Preload {
        let _ = map.advise(memmap2::Advice::HugePage);
        if map.advise(memmap2::Advice::PopulateRead).is_err() {
            touch(map);
        }
    }
}

#[cfg(not(target_os = "linux"))]
fn advise(map: &Mmap, loading: Loading) {
    if loading == Loading::Preload {
        touch(map);
    }
}

fn touch(map: &Mmap) {
    std::hint::black_box(map.iter().step_by(4096).fold(0, |all, byte| all | byte));
}

/// The sections under one prefix: the reading side of [`Sections::nest`].
pub(crate) struct Scope<'a> {
    file: &'a SegmentFile,
    prefix: String,
}

impl Scope<'_> {
    pub(crate) fn nested(&self, prefix: impl Display) -> Self {
        Self { file: self.file, prefix: format!("{}{prefix}.", self.prefix) }
    }

    pub(crate) fn section(&self, name: impl Display) -> Result<Section, FormatError> {
        let name = format!("{}{name}", self.prefix);
        let entry = self.file.entries.get(&name);
        entry
            .map(|entry| entry.section.clone())
            .ok_or_else(|| FormatError::Damaged(format!("section {name} is missing")))
    }

    pub(crate) fn params<const N: usize>(&self) -> Result<[u64; N], FormatError> {
        let section = self.section("params")?;
        self.ensure(section.len() == 8 * N as u64)?;
        Ok(std::array::from_fn(|index| section.u64(index as u64)))
    }

    /// Fails unless the structure's parameters fit each other and its sections.
    pub(crate) fn ensure(&self, holds: bool) -> Result<(), FormatError> {
        if holds { Ok(()) } else { Err(self.invalid()) }
    }

    pub(crate) fn invalid(&self) -> FormatError {
        FormatError::Damaged(format!("section {}params does not fit its structure", self.prefix))
    }
}
