//! Finds the records in the text of a source, a block at a time.

use std::io::Read;
use std::ops::Range;

use super::chunks::{Outlet, Run, Unit};
use super::lines::{count_lines, count_lone_crs, lines};
use super::sources::Source;
use super::text_reader::TextReader;
use crate::error::{Error, Result, grouped};

/// Scraped text has a stray CR here and there. This many may be the line ends of a file that was joined to another.
const MANY_LONE_CRS: u64 = 10;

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
