//! Counts in CSV or TSV with a header row, as spreadsheets and databases save them.

use std::borrow::Cow;

use gramstore_segments::tokens::Fields;

use crate::error::{Error, Result, excerpt};
use crate::options::{Format, Reading};
use crate::read::chunks::{Cutter, LineCutter};
use crate::read::header::{Header, header};
use crate::read::lines::Line;
use crate::read::numbers::count;
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::{HALF, Sample};

pub(super) const DELIMITERS: [u8; 4] = *b"\t,;|";
/// A title and some notes.
const MOST_LINES_ABOVE: usize = 8;

pub(super) fn recognise(sample: &Sample) -> Recognised {
    if !matches!(sample.reading.format, Format::Auto | Format::Counts | Format::Web1t) {
        return Ok(None);
    }
    let is_row = |line: &[u8]| Fields::new(line).skip(1).last().is_some_and(|field| count(field).is_ok());
    let mostly_rows = sample.share(is_row) >= HALF;
    // A row of counts may hold any words, so the search for a header ends at the first.
    let candidates = sample.lines.iter().take(MOST_LINES_ABOVE + 1).take_while(|line| !(mostly_rows && is_row(line)));
    for (lines_above, line) in candidates.enumerate() {
        let table = match Table::from_header(line, lines_above) {
            Ok(Some(table)) => table,
            Err(error) if lines_above == 0 => return Err(error),
            _ => continue,
        };
        if lines_above == 0 || sample.lines[lines_above + 1..].iter().take(3).any(|row| table.has_count(row)) {
            return Ok(Some(Box::new(table)));
        }
    }
    Ok(None)
}

/// The content of a quoted field at the start of `text`, and what follows it.
fn quoted(text: &[u8], delimiter: u8) -> Option<(Vec<u8>, &[u8])> {
    let mut rest = text.strip_prefix(b"\"")?;
    let mut content = Vec::new();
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
    let mut rest = Some(line.strip_suffix(b"\r").unwrap_or(line));
    let mut cells = Vec::new();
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
struct Table {
    delimiter: u8,
    header: Header,
    lines_above: usize,
    width: usize,
}

impl Table {
    fn from_header(line: &[u8], lines_above: usize) -> Result<Option<Self>> {
        let with = |delimiter| {
            let names: Vec<_> =
                cells(line, delimiter).iter().map(|name| String::from_utf8_lossy(name).into_owned()).collect();
            Ok(header(&names)?.map(|header| Self { delimiter, header, lines_above, width: names.len() }))
        };
        DELIMITERS.into_iter().map(with).find_map(Result::transpose).transpose()
    }

    fn has_count(&self, line: &[u8]) -> bool {
        cells(line, self.delimiter).get(self.header.count).is_some_and(|cell| count(cell.trim_ascii()).is_ok())
    }
}

impl Parser for Table {
    fn name(&self) -> &'static str {
        "counts in a table with a header"
    }

    fn columns(&self) -> Option<&str> {
        Some(&self.header.description)
    }

    fn content(&self) -> Content {
        Content::Counts
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(LineCutter { header_lines: self.lines_above + 1 })
    }

    fn parse(&self, Record { line, .. }: Record, _: &Reading, rows: &mut Rows) -> Result<()> {
        let cells = cells(line.text(), self.delimiter);
        let is_blank = |cell: &Cow<[u8]>| cell.trim_ascii().is_empty();
        if cells.iter().all(is_blank) {
            return Ok(());
        }
        let needed = self.header.words.iter().fold(self.header.count, |last, &column| last.max(column)) + 1;
        if cells.len() < needed || !cells.iter().skip(self.width).all(is_blank) {
            return Err(Error::input(format!(
                "expected {} columns, found {} in {}",
                self.width,
                cells.len(),
                excerpt(line.text())
            )));
        }
        if self.header.words.windows(2).any(|pair| is_blank(&cells[pair[0]]) && !is_blank(&cells[pair[1]])) {
            return Err(Error::input(format!("a word is missing before another in {}", excerpt(line.text()))));
        }
        for &column in &self.header.words {
            rows.push_fields(Line::whole(&cells[column]))?;
        }
        rows.finish_count(count(cells[self.header.count].trim_ascii())?)
    }
}
