//! Counts in CSV or TSV with a header row, as spreadsheets and databases save them.

use std::borrow::Cow;

use super::Line;
use super::counts::count;
use super::header::{Header, header};
use crate::error::{Error, Result, excerpt};
use crate::stage::Rows;

pub(crate) const DELIMITERS: [u8; 4] = *b"\t,;|";

/// The content of a quoted field at the start of `text`, and what follows it.
fn quoted(text: &[u8], delimiter: u8) -> Option<(Vec<u8>, &[u8])> {
    let (mut rest, mut content) = (text.strip_prefix(b"\"")?, Vec::new());
    loop {
        let quote = memchr::memchr(b'"', rest)?;
        content.extend_from_slice(&rest[..quote]);
        match rest.get(quote + 1) {
            Some(b'"') => content.push(b'"'),
            Some(&other) if other != delimiter => return None,
            _ => return Some((content, &rest[quote + 1..])),
        }
        rest = &rest[quote + 2..];
    }
}

/// Quotes count only around a well-formed field. Database exports write a lone `"` as it is, and a strict
/// CSV reader would swallow the rows after it.
fn cells(line: &[u8], delimiter: u8) -> Vec<Cow<'_, [u8]>> {
    let (mut rest, mut cells) = (Some(line.strip_suffix(b"\r").unwrap_or(line)), Vec::new());
    while let Some(text) = rest {
        let (cell, after) =
            quoted(text, delimiter).map(|(content, after)| (content.into(), after)).unwrap_or_else(|| {
                let (cell, after) = text.split_at(memchr::memchr(delimiter, text).unwrap_or(text.len()));
                (cell.into(), after)
            });
        cells.push(cell);
        rest = after.get(1..);
    }
    cells
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Table {
    delimiter: u8,
    pub(crate) header: Header,
    width: usize,
}

impl Table {
    pub(crate) fn from_header(line: &[u8]) -> Result<Option<Self>> {
        let with = |delimiter| {
            let names: Vec<_> =
                cells(line, delimiter).iter().map(|name| String::from_utf8_lossy(name).into_owned()).collect();
            Ok(header(&names)?.map(|header| Self { delimiter, header, width: names.len() }))
        };
        DELIMITERS.into_iter().map(with).find_map(Result::transpose).transpose()
    }

    pub(crate) fn has_count(&self, line: &[u8]) -> bool {
        cells(line, self.delimiter).get(self.header.count).is_some_and(|cell| count(cell.trim_ascii()).is_ok())
    }

    pub(super) fn parse_row(&self, line: Line, rows: &mut Rows) -> Result<()> {
        let cells = cells(line.text(), self.delimiter);
        let is_blank = |cell: &Cow<[u8]>| cell.trim_ascii().is_empty();
        if cells.iter().all(is_blank) {
            return Ok(());
        }
        let needed = self.header.words.iter().fold(self.header.count, |last, &column| last.max(column)) + 1;
        if cells.len() < needed || !cells.iter().skip(self.width).all(is_blank) {
            return Err(Error::new(format!(
                "expected {} columns, found {} in {}",
                self.width,
                cells.len(),
                excerpt(line.text())
            )));
        }
        if self.header.words.windows(2).any(|pair| is_blank(&cells[pair[0]]) && !is_blank(&cells[pair[1]])) {
            return Err(Error::new(format!("a word is missing before another in {}", excerpt(line.text()))));
        }
        for &column in &self.header.words {
            let cell = Line::whole(&cells[column]);
            let mut fields = cell.fields();
            while let Some(word) = fields.next_range() {
                cell.push_word(rows, word)?;
            }
        }
        rows.finish_count(count(cells[self.header.count].trim_ascii())?)
    }
}
