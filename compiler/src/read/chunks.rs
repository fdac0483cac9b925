//! Cuts a source into chunks of whole records, which can be parsed independently.

use std::io::{self, Read};
use std::ops::Range;

use xxhash_rust::xxh3::Xxh3;

use super::lines::{Line, check_encoding, count_lines, lines};
use super::sources::Source;
use crate::error::{Error, Result};

const CHUNK: usize = 1 << 19;
const LONGEST_LINE: usize = 256 << 20;

/// Where a record starts in a shard.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    /// The index of the source.
    pub(crate) source: usize,
    pub(crate) line: u64,
}

/// What is parsed at once, and set aside if it is bad.
#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub(crate) line: Line<'a>,
    /// What the cutter knows of the record's surroundings. For ARPA, its order.
    pub(crate) section: usize,
}

/// Lines of a chunk that follow each other.
struct Run {
    range: Range<usize>,
    first_line: u64,
    section: usize,
}

pub(crate) struct Chunk {
    text: Vec<u8>,
    runs: Vec<Run>,
    /// The index of the source in its shard.
    pub(crate) source: usize,
    is_utf8: std::cell::OnceCell<bool>,
}

impl Chunk {
    #[inline]
    pub(crate) fn try_for_each<E>(&self, mut visit: impl FnMut(Position, Record) -> Result<(), E>) -> Result<(), E> {
        for run in &self.runs {
            for (line, number) in lines(&self.text[run.range.clone()]).zip(run.first_line..) {
                visit(Position { source: self.source, line: number }, Record { line, section: run.section })?;
            }
        }
        Ok(())
    }

    /// Nearly every chunk is valid as a whole, which is much quicker to check than each of its records.
    #[inline]
    pub(crate) fn check_encoding(&self, record: Record) -> Result<()> {
        let is_utf8 = *self.is_utf8.get_or_init(|| str::from_utf8(&self.text).is_ok());
        if is_utf8 { Ok(()) } else { check_encoding(record.line) }
    }
}

/// Where the chunks of a shard go.
pub(crate) struct Outlet<'a> {
    /// Takes the count of stored bytes as they are read.
    pub(crate) meter: &'a (dyn Fn(u64) + Sync),
    /// Returns false once no more are wanted.
    send: &'a mut dyn FnMut(Chunk) -> bool,
    /// The index of the source that is being cut.
    pub(super) source: usize,
    pub(super) content: Xxh3,
    pub(super) is_open: bool,
}

impl<'a> Outlet<'a> {
    pub(super) fn new(meter: &'a (dyn Fn(u64) + Sync), send: &'a mut dyn FnMut(Chunk) -> bool) -> Self {
        Self { meter, send, source: 0, content: Xxh3::new(), is_open: true }
    }

    fn send(&mut self, text: Vec<u8>, runs: Vec<Run>) {
        self.content.update(&text);
        if !runs.is_empty() {
            self.is_open = (self.send)(Chunk { text, runs, source: self.source, is_utf8: Default::default() });
        }
    }
}

/// Finds the records of a format. It sees a source in order, on one thread.
pub(crate) trait Cutter {
    fn cut(&mut self, source: &Source, out: &mut Outlet) -> Result<()>;

    /// Checks that nothing is missing. Returns the rows of each order that the source declares, if it does.
    fn finish(&mut self) -> Result<Vec<u64>> {
        Ok(Vec::new())
    }
}

/// The text of a source that has not been cut yet, and the records that are found in it.
pub(crate) struct Block<'a> {
    text: &'a [u8],
    /// Whether the source ends with it.
    is_last: bool,
    name: &'a str,
    runs: Vec<Run>,
    /// Lines are counted up to this offset, which is in the line `line`.
    counted: usize,
    line: u64,
}

impl<'a> Block<'a> {
    /// The text without a last line that goes on in the next block.
    pub(crate) fn whole_lines(&self) -> &'a [u8] {
        if self.is_last { self.text } else { &self.text[..memchr::memrchr(b'\n', self.text).map_or(0, |end| end + 1)] }
    }

    /// The number of the line at `offset`, which is not before one that was asked for earlier.
    fn line_at(&mut self, offset: usize) -> u64 {
        self.line += count_lines(&self.text[self.counted..offset]);
        self.counted = offset;
        self.line
    }

    /// Makes each line in `range` a record.
    pub(crate) fn add_lines(&mut self, range: Range<usize>, section: usize) {
        let first_line = self.line_at(range.start);
        self.runs.push(Run { range, first_line, section });
    }

    pub(crate) fn error_at(&mut self, offset: usize, error: Error) -> Error {
        let line = self.line_at(offset);
        error.at_line(self.name, line)
    }
}

/// Each line is a record, except for some at the start that are not blank.
pub(crate) struct LineCutter {
    pub(crate) header_lines: usize,
}

impl LineCutter {
    pub(crate) fn cut_block(&mut self, block: &mut Block) -> usize {
        let text = block.whole_lines();
        let mut start = 0;
        for header in lines(text).filter(|line| !line.is_blank()).take(self.header_lines) {
            start = header.end_in(text);
            self.header_lines -= 1;
        }
        block.add_lines(start..text.len(), 0);
        text.len()
    }
}

impl Cutter for LineCutter {
    fn cut(&mut self, source: &Source, out: &mut Outlet) -> Result<()> {
        cut_stream(source, out, |block| Ok(self.cut_block(block)))
    }
}

/// What ends the lines of a source. Its first block decides.
#[derive(Clone, Copy, PartialEq)]
enum LineEnd {
    Unknown,
    Lf,
    Cr,
}

/// Appends up to `len` bytes to `text`, with LF at the ends of lines. Returns how many.
fn read_more(stream: &mut dyn Read, text: &mut Vec<u8>, len: usize, line_end: &mut LineEnd) -> io::Result<usize> {
    let start = text.len();
    text.reserve_exact(len);
    let read = stream.take(len as u64).read_to_end(text)?;
    let new = &mut text[start..];
    if *line_end == LineEnd::Unknown {
        let has_only_cr = !new.contains(&b'\n') && new.trim_ascii_end().contains(&b'\r');
        *line_end = if has_only_cr { LineEnd::Cr } else { LineEnd::Lf };
    }
    if *line_end == LineEnd::Cr {
        for byte in new.iter_mut().filter(|byte| **byte == b'\r') {
            *byte = b'\n';
        }
    }
    Ok(read)
}

/// Reads the text of a source block by block. `cut` adds the whole records of each, and returns how many bytes it is
/// done with. The rest starts the next block.
pub(crate) fn cut_stream(
    source: &Source,
    out: &mut Outlet,
    cut: impl FnMut(&mut Block) -> Result<usize>,
) -> Result<()> {
    source.read(out.meter, |stream| cut_reader(&source.name, stream, out, cut))
}

pub(crate) fn cut_reader(
    name: &str,
    stream: &mut dyn Read,
    out: &mut Outlet,
    mut cut: impl FnMut(&mut Block) -> Result<usize>,
) -> Result<()> {
    let mut text = Vec::new();
    let mut line = 1;
    let mut line_end = LineEnd::Unknown;
    while out.is_open {
        if text.len() > LONGEST_LINE {
            return Err(Error::limit(format!("the line is longer than {} MiB", LONGEST_LINE >> 20)).at_line(name, line));
        }
        // A long record is searched again with each block, so the blocks grow with it.
        let wanted = CHUNK.max(text.len() / 2);
        let read = read_more(stream, &mut text, wanted, &mut line_end);
        let is_last = read.map_err(|error| Error::reading(error).at_line(name, line))? < wanted;

        let mut block = Block { text: &text, is_last, name, runs: Vec::new(), counted: 0, line };
        let used = cut(&mut block)?;
        line = block.line_at(used);
        let runs = block.runs;
        if used > 0 {
            let rest = text.split_off(used);
            out.send(text, runs);
            text = rest;
        }
        if is_last {
            break;
        }
    }
    Ok(())
}
