//! Count files: the words of an n-gram and then its count. No word is special.

use gramstore_segments::tokens::Fields;

use super::table::DELIMITERS;
use crate::error::{Error, Result};
use crate::options::{Format, Reading};
use crate::read::chunks::{Cutter, LineCutter};
use crate::read::lines::Line;
use crate::read::numbers::{count, is_integer, is_numeric};
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::{HALF, NEARLY_ALL, Sample, share};

/// Prose has fewer lines that end in a number, after a space or after a delimiter.
const TOO_MANY_FOR_TEXT: f64 = 0.6;
const TOO_MANY_CELLS_FOR_TEXT: f64 = 0.65;

#[derive(Debug)]
struct Counts {
    /// The number of rows that a first line promises, as tongrams files have.
    promised_rows: Option<u64>,
}

/// A shard of Web 1T is sorted, so its first lines may look like anything.
pub(super) fn recognise_web1t(sample: &Sample) -> Recognised {
    let is_shard = sample.is_web1t_shard && sample.reading.format == Format::Auto;
    Ok(is_shard.then(|| Box::new(Counts { promised_rows: None }) as _))
}

pub(super) fn recognise(sample: &Sample) -> Recognised {
    let promised_rows = str::from_utf8(sample.lines[0].trim_ascii()).ok().and_then(|line| line.parse().ok());
    let is_counts = match (sample.reading.format, promised_rows, &sample.lines[..]) {
        (Format::Counts | Format::Web1t, ..) | (Format::Auto, Some(0), [_]) => true,
        (Format::Auto, Some(_), [_, rows @ ..]) if !rows.is_empty() => are_counts(rows)?,
        (Format::Auto, _, rows) => are_counts(rows)?,
        _ => false,
    };
    Ok(is_counts.then(|| Box::new(Counts { promised_rows }) as _))
}

fn ends_in_integer(line: &[u8]) -> bool {
    Fields::new(line).skip(1).last().is_some_and(is_integer)
}

/// Whether a cell, counted from the last, is not the first and holds a number of any kind.
fn is_number(line: &[u8], delimiter: u8, from_end: usize) -> bool {
    let mut cells = line.rsplit(|&byte| byte == delimiter).skip(from_end);
    cells.next().is_some_and(is_numeric) && cells.next().is_some()
}

/// An error if they may be counts, but could be something else.
fn are_counts(rows: &[&[u8]]) -> Result<bool> {
    let ambiguous = |cause: &str, remedy: &str| Err(Error::input(cause).help(remedy));
    let add_header = "add a first line that names them, such as gram,count; or pass --format counts or --format text";
    let has_more_columns =
        |line: &[u8]| is_number(line, b'\t', 0) && (is_number(line, b'\t', 1) || line.ends_with(b"\""));
    let ends_in_cell = |delimiter| share(rows, |line| is_number(line, delimiter, 0));

    if share(rows, has_more_columns) >= NEARLY_ALL {
        ambiguous("this looks like a table, but no header tells its columns apart", add_header)
    } else if ends_in_cell(b'\t') >= HALF || share(rows, ends_in_integer) >= NEARLY_ALL {
        // A number of any kind after a tab is a count, perhaps a bad one that the parser should report.
        Ok(true)
    } else if share(rows, ends_in_integer) >= TOO_MANY_FOR_TEXT {
        ambiguous(
            "most lines end in a number but not all, so this may be counts or text",
            "pass --format counts or --format text",
        )
    } else if rows.len() > 1
        && DELIMITERS.into_iter().any(|delimiter| ends_in_cell(delimiter) >= TOO_MANY_CELLS_FOR_TEXT)
    {
        ambiguous("this looks like CSV, but no header has known names for its columns", add_header)
    } else if rows.len() > 1 && share(rows, |line| Fields::new(line).next().is_some_and(is_integer)) >= NEARLY_ALL {
        ambiguous(
            "the lines start with a number, which may be a count",
            "put each count after its n-gram; or pass --format text",
        )
    } else {
        Ok(false)
    }
}

impl Parser for Counts {
    fn name(&self) -> &'static str {
        if self.promised_rows.is_some() { "counts after a row count" } else { "counts" }
    }

    fn content(&self) -> Content {
        Content::Counts
    }

    fn promised_rows(&self) -> Option<u64> {
        self.promised_rows
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(LineCutter { header_lines: self.promised_rows.is_some().into() })
    }

    fn parse(&self, record: Record, _: &Reading, rows: &mut Rows) -> Result<()> {
        parse_row(record.line, rows)
    }
}

#[inline]
pub(super) fn parse_row(line: Line, rows: &mut Rows) -> Result<()> {
    let mut fields = line.fields();
    let Some(mut last) = fields.next_range() else { return Ok(()) };
    while let Some(next) = fields.next_range() {
        rows.push_field(line, last)?;
        last = next;
    }
    let text = line.text();
    // In `the⇥1 234` the count is grouped, and `1` is no word.
    if last.start > 0
        && text[last.start - 1] == b' '
        && let Some(tab) = memchr::memrchr(b'\t', &text[..last.start])
        && text[tab + 1].is_ascii_digit()
    {
        last.start = tab + 1;
    }
    rows.finish_count(count(&text[last])?)
}
