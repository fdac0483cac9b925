//! Reads an ARPA file line by line, for operations that leave its rows unchanged.

use std::ops::Range;
use std::path::Path;

use gramstore_segments::plain::grams::MAX_ORDER;

use crate::error::{Error, Result, excerpt};
use crate::read::TextReader;
use crate::read::formats::arpa::{declared_count, is_data_mark, is_end_mark, section_order};

pub(super) struct ArpaLines {
    reader: TextReader,
    /// The buffered chunk of the ARPA file: whole lines, one of which is the line being read.
    block: Vec<u8>,
    /// The byte range, within the buffer `block`, of the ARPA line being read, including its line ending.
    line: Range<usize>,
    number: u64,
}

impl ArpaLines {
    pub(super) fn open(path: &Path) -> Result<Self> {
        Ok(Self { reader: TextReader::open_raw(path)?, block: Vec::new(), line: 0..0, number: 0 })
    }

    /// Returns the line of the ARPA file that the reader is at, without its line ending.
    pub(super) fn line(&self) -> &[u8] {
        let line = &self.block[self.line.clone()];
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        line.strip_suffix(b"\r").unwrap_or(line)
    }

    /// Moves the ARPA reader to the next line that is not blank. Returns false at the end of the file.
    fn try_advance(&mut self) -> Result<bool> {
        loop {
            if self.line.end == self.block.len() {
                let Some(block) = self.reader.next().transpose()? else { return Ok(false) };
                self.block = block.text;
                self.line = 0..0;
            }
            let start = self.line.end;
            let end = memchr::memchr(b'\n', &self.block[start..]).map_or(self.block.len(), |len| start + len + 1);
            self.line = start..end;
            self.number += 1;
            if !self.line().trim_ascii().is_empty() {
                return Ok(true);
            }
        }
    }

    pub(super) fn advance(&mut self) -> Result<()> {
        let truncated = |name| Error::input("the model is truncated: it ends without \\end\\").at(name);
        if self.try_advance()? { Ok(()) } else { Err(truncated(self.reader.name())) }
    }

    pub(super) fn expected(&self, what: &str) -> Error {
        Error::input(format!("expected {what}, found {}", excerpt(self.line())))
            .at_line(self.reader.name(), self.number)
    }

    /// Reads an ARPA file's `\data\` header, and returns the declared n-gram count of each order. Leaves the reader at
    /// the line after the header.
    pub(super) fn read_header(&mut self) -> Result<Vec<u64>> {
        while !is_data_mark(self.line().strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(self.line())) {
            if !self.try_advance()? {
                return Err(Error::input("not an ARPA model: it has no \\data\\ line").at(self.reader.name()));
            }
        }
        let mut counts = Vec::new();
        self.advance()?;
        while let Some((order, count)) = declared_count(self.line()) {
            if order != counts.len() + 1 || order > MAX_ORDER {
                return Err(self.expected(&format!("the count of order {}, up to order {MAX_ORDER}", counts.len() + 1)));
            }
            counts.push(count);
            self.advance()?;
        }
        if counts.is_empty() { Err(self.expected("a line such as ngram 1=10")) } else { Ok(counts) }
    }

    pub(super) fn check_starts_section(&self, order: usize) -> Result<()> {
        if section_order(self.line()) == Some(order) {
            Ok(())
        } else {
            Err(self.expected(&format!("\\{order}-grams:")))
        }
    }

    pub(super) fn check_ends_model(&self) -> Result<()> {
        if is_end_mark(self.line()) { Ok(()) } else { Err(self.expected("\\end\\")) }
    }
}

/// Returns the n-gram count of each order that the header of an ARPA file declares.
pub fn declared_counts(arpa: &Path) -> Result<Vec<u64>> {
    ArpaLines::open(arpa)?.read_header()
}
