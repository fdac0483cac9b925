//! Cuts a source into chunks of whole records, which can be parsed independently.

use std::cell::OnceCell;
use std::io::{self, Read};
use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::lines::{Line, check_encoding, count_lines, count_lone_crs, end_lines_in_lf, lines, replace_crs};
use super::sources::Source;
use crate::error::{Error, Result, grouped};

const CHUNK: usize = 1 << 19;
pub(crate) const LONGEST_RECORD: usize = 256 << 20;
/// Scraped text has a stray CR here and there. This many may be the line ends of a file that was joined to another.
const MANY_LONE_CRS: u64 = 10;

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

/// Something odd in a source. It is kept with the staged shard, so that each build that uses that says it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Warning {
    /// The index of the source.
    pub(crate) source: usize,
    pub(crate) message: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Unit {
    /// Each line is a record.
    Line,
    /// All is one record, which may have line breaks in it.
    Whole,
}

/// A stretch of a chunk's text.
struct Run {
    range: Range<usize>,
    unit: Unit,
    first_line: u64,
    section: usize,
}

pub(crate) struct Chunk {
    text: Vec<u8>,
    runs: Vec<Run>,
    /// The index of the source in its shard.
    pub(crate) source: usize,
    /// The index of a record that was taken out.
    taken: Option<usize>,
    is_utf8: OnceCell<bool>,
}

impl Chunk {
    fn new(text: Vec<u8>, runs: Vec<Run>, source: usize) -> Self {
        Self { text, runs, source, taken: None, is_utf8: OnceCell::new() }
    }

    #[inline]
    pub(crate) fn records(&self) -> impl Iterator<Item = (Position, Record<'_>)> {
        let all = self.runs.iter().flat_map(|run| {
            let text = &self.text[run.range.clone()];
            let whole = (run.unit == Unit::Whole).then(|| Line::whole(text));
            let records = lines(if whole.is_some() { &[] } else { text }).chain(whole).zip(run.first_line..);
            records.map(|(line, number)| {
                (Position { source: self.source, line: number }, Record { line, section: run.section })
            })
        });
        all.enumerate().filter(|(index, _)| Some(*index) != self.taken).map(|(_, record)| record)
    }

    /// Moves one record into a chunk of its own.
    pub(super) fn take_record(&mut self, index: usize) -> Self {
        let mut alone = RecordBuffer::default();
        if let Some((position, record)) = self.records().nth(index) {
            alone.text.extend_from_slice(record.line.text());
            alone.end_record(position.line, record.section);
        }
        self.taken = Some(index);
        Self::new(alone.text, alone.runs, self.source)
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
    is_open: bool,
    /// The index of the source that is being cut.
    source: usize,
    /// The latest chunk waits for the next, so that the last of a source can be looked at.
    latest: Option<Chunk>,
    pub(super) content: Xxh3,
    pub(super) warnings: Vec<Warning>,
}

impl<'a> Outlet<'a> {
    pub(super) fn new(meter: &'a (dyn Fn(u64) + Sync), send: &'a mut dyn FnMut(Chunk) -> bool) -> Self {
        Self { meter, send, is_open: true, source: 0, latest: None, content: Xxh3::new(), warnings: Vec::new() }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.is_open
    }

    pub(crate) fn warn(&mut self, message: String) {
        self.warnings.push(Warning { source: self.source, message });
    }

    fn add(&mut self, text: Vec<u8>, runs: Vec<Run>) {
        self.content.update(&text);
        if !runs.is_empty() {
            self.send_latest();
            self.latest = Some(Chunk::new(text, runs, self.source));
        }
    }

    fn send_latest(&mut self) {
        if let Some(chunk) = self.latest.take() {
            self.is_open = self.is_open && (self.send)(chunk);
        }
    }

    pub(super) fn last_chunk(&mut self) -> Option<&mut Chunk> {
        self.latest.as_mut()
    }

    pub(super) fn end_source(&mut self) {
        self.send_latest();
        // No UTF-8 has this byte, so where the sources end is part of the hash.
        self.content.update(&[0xFF]);
        self.source += 1;
    }
}

/// Gathers records that are not stretches of a source's text.
#[derive(Default)]
pub(crate) struct RecordBuffer {
    /// The records so far, and then the start of the next.
    pub(crate) text: Vec<u8>,
    runs: Vec<Run>,
}

impl RecordBuffer {
    pub(crate) fn end_record(&mut self, line: u64, section: usize) {
        let start = self.runs.last().map_or(0, |run| run.range.end + 1);
        self.runs.push(Run { range: start..self.text.len(), unit: Unit::Whole, first_line: line, section });
        self.text.push(b'\n');
    }

    pub(crate) fn send_if_full(&mut self, out: &mut Outlet) {
        if self.text.len() >= CHUNK {
            self.send(out);
        }
    }

    pub(crate) fn send(&mut self, out: &mut Outlet) {
        let Self { text, runs } = std::mem::take(self);
        out.add(text, runs);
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
    pub(crate) text: &'a [u8],
    /// Whether the source ends with it.
    pub(crate) is_last: bool,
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
    pub(crate) fn line_at(&mut self, offset: usize) -> u64 {
        self.line += count_lines(&self.text[self.counted..offset]);
        self.counted = offset;
        self.line
    }

    fn add(&mut self, range: Range<usize>, unit: Unit, section: usize) {
        let first_line = self.line_at(range.start);
        self.runs.push(Run { range, unit, first_line, section });
    }

    /// Makes each line in `range` a record.
    pub(crate) fn add_lines(&mut self, range: Range<usize>, section: usize) {
        if !range.is_empty() {
            self.add(range, Unit::Line, section);
        }
    }

    pub(crate) fn add_record(&mut self, range: Range<usize>) {
        self.add(range, Unit::Whole, 0);
    }

    pub(crate) fn error_at(&mut self, offset: usize, error: Error) -> Error {
        let line = self.line_at(offset);
        error.at_line(self.name, line)
    }
}

/// Each line is a record.
pub(crate) struct LineCutter {
    header_lines: usize,
}

impl LineCutter {
    /// It passes over this many lines at the start that are not blank.
    pub(crate) fn after(header_lines: usize) -> Self {
        Self { header_lines }
    }

    /// Returns where the text goes on.
    pub(crate) fn skip_header(&mut self, whole_lines: &[u8]) -> usize {
        let mut start = 0;
        for header in lines(whole_lines).filter(|line| !line.is_blank()).take(self.header_lines) {
            start = header.end_in(whole_lines);
            self.header_lines -= 1;
        }
        start
    }

    pub(crate) fn is_past_header(&self) -> bool {
        self.header_lines == 0
    }
}

impl Cutter for LineCutter {
    fn cut(&mut self, source: &Source, out: &mut Outlet) -> Result<()> {
        let mut lone_crs = 0;
        cut_stream(source, out, |block| {
            let text = block.whole_lines();
            lone_crs += count_lone_crs(text);
            let start = self.skip_header(text);
            block.add_lines(start..text.len(), 0);
            Ok(text.len())
        })?;
        if lone_crs >= MANY_LONE_CRS {
            out.warn(format!("its lines end in LF, so the {} CRs within them are taken for spaces", grouped(lone_crs)));
        }
        Ok(())
    }
}

/// What ends the lines of a source. Its first block decides.
#[derive(Clone, Copy)]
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
    match line_end {
        LineEnd::Unknown => {
            let had_crs = end_lines_in_lf(text);
            *line_end = if had_crs { LineEnd::Cr } else { LineEnd::Lf };
        }
        LineEnd::Cr => replace_crs(&mut text[start..]),
        LineEnd::Lf => {}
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
    source.read(out.meter, |stream| cut_blocks(&source.name, stream, out, cut))
}

fn cut_blocks(
    name: &str,
    stream: &mut dyn Read,
    out: &mut Outlet,
    mut cut: impl FnMut(&mut Block) -> Result<usize>,
) -> Result<()> {
    let mut text = Vec::new();
    let mut line = 1;
    let mut line_end = LineEnd::Unknown;
    while out.is_open {
        if text.len() > LONGEST_RECORD {
            let error = Error::limit(format!("the line or record is longer than {} MiB", LONGEST_RECORD >> 20));
            return Err(error.at_line(name, line).help("if it starts with a quote or a bracket, that may never close"));
        }
        // A long record is searched again with each block, so the blocks grow with it.
        let wanted = CHUNK.max((text.len() / 2).min(LONGEST_RECORD + 1 - text.len()));
        let read = read_more(stream, &mut text, wanted, &mut line_end);
        let is_last = read.map_err(|error| Error::reading(error).at_line(name, line))? < wanted;

        let mut block = Block { text: &text, is_last, name, runs: Vec::new(), counted: 0, line };
        let used = cut(&mut block)?;
        line = block.line_at(used);
        let runs = block.runs;
        if used > 0 {
            let rest = text.split_off(used);
            out.add(text, runs);
            text = rest;
        }
        if is_last {
            break;
        }
    }
    Ok(())
}
