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

    /// Checks that the input was complete. Returns the declared row count of each order, or nothing if there is none.
    fn finish(&mut self) -> Result<Vec<u64>> {
        Ok(Vec::new())
    }
}

/// The text of a source that has not been cut yet, and the records found in it so far.
pub(crate) struct Block<'a> {
    pub(crate) text: &'a [u8],
    /// Whether this is the last block of the source.
    pub(crate) is_last: bool,
    name: &'a str,
    runs: Vec<Run>,
    /// The offset up to which lines have been counted. It lies in line number `line`.
    counted: usize,
    line: u64,
}

impl<'a> Block<'a> {
    /// Returns the block's text, without a last line that continues in the next block.
    pub(crate) fn whole_lines(&self) -> &'a [u8] {
        if self.is_last { self.text } else { &self.text[..memchr::memrchr(b'\n', self.text).map_or(0, |end| end + 1)] }
    }

    /// Returns the number of the line at `offset`. Offsets must not decrease from one call to the next.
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

/// A [`Cutter`] for formats in which each line is a record.
pub(crate) struct LineCutter {
    header_lines: usize,
}

impl LineCutter {
    /// Creates a cutter that skips the first `header_lines` non-blank lines.
    pub(crate) fn after(header_lines: usize) -> Self {
        Self { header_lines }
    }

    /// Skips the remaining header lines, and returns the offset in `whole_lines` that follows them.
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

/// Reads the text of a source block by block. `cut` adds each block's whole records, and returns the number of bytes
/// that it consumed. The remaining bytes start the next block.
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
