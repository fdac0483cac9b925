//! Splits text into lines, and checks their line endings and encoding.

use std::ops::Range;

use gramstore_segments::text::Fields;

use crate::error::{Error, Result};
use crate::message::{message, option, option_with};

pub(crate) const BYTE_ORDER_MARK: &[u8] = "\u{FEFF}".as_bytes();

/// A line without its line break. The text after it stays accessible, so that a short word can be read with one
/// fixed-size load.
#[derive(Clone, Copy)]
pub(crate) struct Line<'a> {
    tail: &'a [u8],
    len: usize,
}

impl<'a> Line<'a> {
    pub(crate) fn whole(text: &'a [u8]) -> Self {
        Self { tail: text, len: text.len() }
    }

    #[inline]
    pub(crate) fn text(&self) -> &'a [u8] {
        &self.tail[..self.len]
    }

    #[inline]
    pub(crate) fn fields(&self) -> Fields<'a> {
        Fields::new(self.text())
    }

    /// For the word at the byte range `part` of this line, returns the buffer from the word's start onwards, even past
    /// the line's end, and the word's length. The extra bytes allow a fixed-size load.
    #[inline]
    pub(crate) fn tail_from(&self, part: Range<usize>) -> (&'a [u8], usize) {
        (&self.tail[part.start..], part.len())
    }

    pub(crate) fn is_blank(&self) -> bool {
        self.fields().next().is_none()
    }

    /// Returns the offset of the next line in `text`, which must be the text that this line came from.
    pub(crate) fn end_in(&self, text: &[u8]) -> usize {
        text.len().min(text.len() - self.tail.len() + self.len + 1)
    }
}

pub(crate) fn count_lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}

/// Counts the CRs that are followed by more text in the same line.
pub(crate) fn count_lone_crs(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\r', text).filter(|&at| text.get(at + 1).is_some_and(|next| !b"\r\n".contains(next))).count()
        as u64
}

/// If the lines of `text` end in CR alone, replaces each CR with LF and returns `true`.
pub(crate) fn end_lines_in_lf(text: &mut [u8]) -> bool {
    let has_only_crs = !text.contains(&b'\n') && text.trim_ascii_end().contains(&b'\r');
    if has_only_crs {
        replace_crs(text);
    }
    has_only_crs
}

pub(crate) fn replace_crs(text: &mut [u8]) {
    for byte in text.iter_mut().filter(|byte| **byte == b'\r') {
        *byte = b'\n';
    }
}

/// Splits `text` at each LF, and drops any byte-order mark at the start of a line.
pub(crate) fn lines(text: &[u8]) -> impl Iterator<Item = Line<'_>> {
    let mut start = 0;
    let unterminated = (!text.is_empty() && !text.ends_with(b"\n")).then_some(text.len());
    memchr::memchr_iter(b'\n', text).chain(unterminated).map(move |end| {
        let tail = &text[start..];
        start = end + 1;
        // Files that were joined keep the byte-order mark of each.
        let tail = tail.strip_prefix(BYTE_ORDER_MARK).unwrap_or(tail);
        Line { tail, len: tail.len() - (text.len() - end) }
    })
}

pub(crate) fn check_encoding(line: Line) -> Result<()> {
    str::from_utf8(line.text()).map(drop).map_err(|error| {
        match line.text()[error.valid_up_to()] {
            // The transcoder writes this byte in place of input that it cannot decode.
            0xFF => Error::input("not valid in the file's encoding")
                .help(message!["pass the right one with ", option("encoding")]),
            byte => Error::input(format!("not valid UTF-8 (byte 0x{byte:02X})")).help(message![
                "if the file is in a legacy encoding, pass ",
                option_with("encoding", "windows-1252"),
                " or whichever it is"
            ]),
        }
    })
}
