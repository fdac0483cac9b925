//! Parsers. Each turns one line into at most one row, or for text into sentences.

pub(crate) mod arpa;
pub(crate) mod books;
pub(crate) mod chunks;
pub(crate) mod counts;
pub(crate) mod header;
pub(crate) mod table;
mod text;

use std::ops::Range;

use gramstore_segments::tokens::Fields;

use crate::error::{Error, Result};
use crate::input::Syntax;
use crate::options::Reading;
use crate::stage::Rows;

/// A line without its line break. The text after it stays in reach, so that a short word can be
/// loaded in one piece.
#[derive(Clone, Copy)]
pub(crate) struct Line<'a> {
    tail: &'a [u8],
    len: usize,
}

impl<'a> Line<'a> {
    fn whole(text: &'a [u8]) -> Self {
        Self { tail: text, len: text.len() }
    }

    #[inline]
    pub(crate) fn text(&self) -> &'a [u8] {
        &self.tail[..self.len]
    }

    #[inline]
    fn fields(&self) -> Fields<'a> {
        Fields::new(self.text())
    }

    #[inline]
    fn push_word(&self, rows: &mut Rows, word: Range<usize>) -> Result<()> {
        rows.push_word(&self.tail[word.start..], word.len())
    }
}

/// The lines of a text.
pub(crate) fn lines(text: &[u8]) -> impl Iterator<Item = Line<'_>> {
    let mut start = 0;
    let unterminated = (!text.is_empty() && !text.ends_with(b"\n")).then_some(text.len());
    memchr::memchr_iter(b'\n', text).chain(unterminated).map(move |end| {
        let tail = &text[std::mem::replace(&mut start, end + 1)..];
        // Files that were joined keep the byte-order mark of each.
        let tail = tail.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(tail);
        Line { tail, len: tail.len() - (text.len() - end) }
    })
}

pub(crate) fn check_encoding(line: Line) -> Result<()> {
    str::from_utf8(line.text()).map(drop).map_err(|error| {
        match line.text()[error.valid_up_to()] {
            // Decoding leaves this byte for what it cannot read.
            0xFF => Error::new("not valid in the file's encoding").help("pass the right one with --encoding"),
            byte => Error::new(format!("not valid UTF-8 (byte 0x{byte:02X})"))
                .help("if the file is in a legacy encoding, pass --encoding windows-1252 or whichever it is"),
        }
    })
}

/// Parses a line of valid UTF-8. For ARPA, `order` is that of the section.
#[inline]
pub(crate) fn parse_line(syntax: &Syntax, reading: &Reading, order: usize, line: Line, rows: &mut Rows) -> Result<()> {
    match syntax {
        Syntax::Arpa | Syntax::ArpaPiece => arpa::parse_row(line, order, rows),
        Syntax::Counts { .. } => counts::parse_row(line, rows),
        Syntax::Table { table, .. } => table.parse_row(line, rows),
        Syntax::Books => books::parse_row(line, reading, rows),
        Syntax::Text => text::parse_sentence(line, reading.tokenize, rows),
    }
}
