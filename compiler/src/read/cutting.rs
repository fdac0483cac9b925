//! Finds the records in the text of a source, a block at a time.

use std::io::Read;
use std::ops::Range;

use super::chunks::{ChunkSender, Run, Unit};
use super::lines::{count_lines, count_lone_crs, lines};
use super::sources::Source;
use super::text_reader::TextReader;
use crate::error::{Error, Result, grouped};

/// The number of lone CRs in a source that triggers a warning. Scraped text has a few stray CRs, but this many may be
/// the line endings of a file that was concatenated with another.
const MANY_LONE_CRS: u64 = 10;

/// Splits sources of one format into records. It reads a source sequentially, on one thread.
pub(crate) trait Cutter {
    fn cut(&mut self, source: &Source, out: &mut ChunkSender) -> Result<()>;

    /// Checks, after the last file has been split into records, that the input was not truncated. Returns the number of
    /// rows that an ARPA header declares for each order, or an empty list for other formats.
    fn finish(&mut self) -> Result<Vec<u64>> {
        Ok(Vec::new())
    }
}

/// A buffer of an input file's text that is being split into records, with the records found in it so far.
pub(crate) struct Block<'a> {
    pub(crate) text: &'a [u8],
    /// Whether this block of text reaches the end of its input file.
    pub(crate) is_last: bool,
    name: &'a str,
    runs: Vec<Run>,
    /// The byte offset in the block's text up to which line breaks have been counted. The field `line` has the line
    /// number at that offset.
    counted: usize,
    line: u64,
}

impl<'a> Block<'a> {
    /// Returns the block's text, without a last line that continues in the next block.
    pub(crate) fn whole_lines(&self) -> &'a [u8] {
        if self.is_last { self.text } else { &self.text[..memchr::memrchr(b'\n', self.text).map_or(0, |end| end + 1)] }
    }

    /// Returns the line number, in the input file, of the byte at `offset` in this block of text. Offsets must not
    /// decrease from one call to the next.
    pub(crate) fn line_at(&mut self, offset: usize) -> u64 {
        self.line += count_lines(&self.text[self.counted..offset]);
        self.counted = offset;
        self.line
    }

    fn add(&mut self, range: Range<usize>, unit: Unit, section: usize) {
        let first_line = self.line_at(range.start);
        self.runs.push(Run { range, unit, first_line, section });
    }

    /// Marks each line in the byte `range` of this block of input as one record to be parsed.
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

/// Splits an input file into one record per line, after skipping its header lines.
pub(crate) struct LineCutter {
    header_lines: usize,
}

impl LineCutter {
    /// Creates a splitter that makes a record of each line of a file, after the given number of non-blank header lines.
    pub(crate) fn after(header_lines: usize) -> Self {
        Self { header_lines }
    }

    /// Skips the remaining header lines, and returns the offset in the given text that follows them.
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
    fn cut(&mut self, source: &Source, out: &mut ChunkSender) -> Result<()> {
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

/// Splits an input file into chunks of records, and sends them to the parser threads. For each block of text, the
/// callback `cut` marks the whole records and returns the number of bytes that it consumed. The remaining bytes start
/// the next block.
pub(crate) fn cut_stream(
    source: &Source,
    out: &mut ChunkSender,
    cut: impl FnMut(&mut Block) -> Result<usize>,
) -> Result<()> {
    source.read(out.meter, |stream| cut_blocks(&source.name, stream, out, cut))
}

fn cut_blocks(
    name: &str,
    stream: &mut dyn Read,
    out: &mut ChunkSender,
    mut cut: impl FnMut(&mut Block) -> Result<usize>,
) -> Result<()> {
    let mut reader = TextReader::new(name.to_owned(), stream);
    while out.is_open() && !reader.is_at_end() {
        reader.read_block()?;
        let (text, is_last) = (reader.pending(), reader.is_at_end());
        let mut block = Block { text, is_last, name, runs: Vec::new(), counted: 0, line: reader.line() };
        let used = cut(&mut block)?;
        let next_line = block.line_at(used);
        let runs = block.runs;
        if used > 0 {
            out.add(reader.take_pending(used, next_line), runs);
        }
    }
    Ok(())
}
