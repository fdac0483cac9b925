//! Whether lines are a table, and by which delimiter, where no header with known names says so.

use std::collections::HashSet;

use super::cells::{Quoting, Separator};
use super::headers::MIN_DELIMITED_ROWS;
use super::kinds::is_running;
use super::layout::{Layout, separators};
use crate::options::Column;
use crate::read::numbers::{is_numeric, looks_grouped};
use crate::read::sample::{HALF, NEARLY_ALL, Sample, share};
use crate::read::sources::Form;

/// This many lines of prose do not have the same number of tabs by chance.
const MIN_TABBED_ROWS: usize = 2;
/// Only for counts, as in `the: 49`.
const BEFORE_COUNTS: [u8; 2] = *b":=";
/// A label stands before at least this many sentences.
const ROWS_PER_LABEL: usize = 3;

impl Layout {
    /// The table that the lines make by a delimiter, with its header if it has one. `None` if they make none.
    pub(crate) fn delimited(sample: &Sample) -> Option<Self> {
        let columns = &sample.reading.columns;
        let mut separators = separators(sample);
        if columns.text.is_none() && sample.source.form != Form::Sheet {
            separators.extend(BEFORE_COUNTS.map(Separator::Byte));
        }
        let mut tables =
            separators.into_iter().filter_map(|separator| Self::new(sample, separator, None).into_table(sample));
        match &columns.count {
            Some(Column::Number(number)) => tables.find(|layout| layout.has_numbers_in(number - 1)),
            _ => tables.next(),
        }
    }

    /// For lines without a delimiter, whose name or whose header and quotes show them to be a table.
    pub(crate) fn single_column(sample: &Sample) -> Option<Self> {
        let layout = Self::new(sample, Separator::NONE, None).under_header(sample);
        let is_quoted = layout.header.is_some() && layout.dialect.quoting == Quoting::Strict;
        (sample.is_named_table() || is_quoted).then_some(layout)
    }

    /// The lines as split at white space, under a header if they have one.
    pub(crate) fn spaced(sample: &Sample) -> Self {
        Self::new(sample, Separator::Blanks, None).under_header(sample)
    }

    fn has_numbers_in(&self, column: usize) -> bool {
        let cells = self.grid.column(column);
        cells.len() * 2 >= self.grid.rows.len() && share(&cells, |cell| is_numeric(cell.as_bytes())) >= HALF
    }

    fn into_table(self, sample: &Sample) -> Option<Self> {
        // Sentences after ids or labels have commas of their own, which their writer may not have quoted.
        let keys = (0..self.grid.width).take_while(|&column| self.holds_keys(column)).count();
        let is_ragged = self.dialect.separator == Separator::Byte(b',') && self.evenness() < 1.0;
        let is_quoted =
            sample.share(|line| memchr::memmem::find(line, b",\"").is_some() && line.ends_with(b"\"")) > 0.0;
        if is_ragged
            && keys > 0
            && !is_quoted
            && self.share(|row| row.get(keys).is_some_and(|rest| rest.trim().contains(' '))) >= HALF
        {
            let headed = Self::new(sample, self.dialect.separator, None).under_header(sample);
            return Some(if headed.header.is_some() { headed } else { self.with_open_end(sample, keys + 1) });
        }
        self.is_table(sample).then(|| self.under_header(sample))
    }

    /// Whether a column has a running number or a few labels, with no space before the next cell.
    fn holds_keys(&self, column: usize) -> bool {
        let cells = self.grid.column(column);
        let is_key =
            |row: &[String]| row.len() > column + 1 && !row[column].contains(' ') && !row[column + 1].starts_with(' ');
        let are_few = cells.iter().collect::<HashSet<_>>().len() * ROWS_PER_LABEL <= cells.len();
        self.share(is_key) >= NEARLY_ALL && (are_few || is_running(&cells))
    }

    /// Whether the separator is there as it is in a table, and not as it is in prose.
    fn is_table(&self, sample: &Sample) -> bool {
        let Separator::Byte(delimiter) = self.dialect.separator else { return false };
        if sample.source.form == Form::Sheet {
            return true;
        }
        // Comments, and tabs that only indent a line or trail it, say nothing.
        let filled = |row: &Vec<String>| row.iter().filter(|cell| !cell.trim().is_empty()).count();
        let rows: Vec<_> = self.grid.rows.iter().filter(|row| row.len() > 1 || !row[0].starts_with('#')).collect();
        if self.grid.width < 2 || share(&rows, |row| filled(row) > 1) < HALF {
            return false;
        }
        let is_asked_for = sample.reading.columns.is_given();
        let is_announced = is_asked_for || sample.is_named_table();
        let is_even = share(&rows, |row| row.len() == self.grid.width) >= NEARLY_ALL;
        if delimiter.is_ascii_control() {
            return is_announced || (is_even && rows.len() >= MIN_TABBED_ROWS);
        }
        if sample.share(ends_in_grouped_number) >= NEARLY_ALL && !sample.is_named_table() {
            return false;
        }
        let ends_in_number = |row: &Vec<String>| row.len() > 1 && is_numeric(row[row.len() - 1].trim().as_bytes());
        let has_counts = share(&rows, ends_in_number) >= NEARLY_ALL && (rows.len() > 1 || is_announced);
        let is_tight = |row: &Vec<String>| row.len() > 1 && !row[1].starts_with(' ') && !row[0].ends_with(' ');
        let is_tight = share(&rows, is_tight) >= NEARLY_ALL;
        let has_rows = rows.len() >= MIN_DELIMITED_ROWS;
        match delimiter {
            _ if BEFORE_COUNTS.contains(&delimiter) => has_counts && is_even && self.grid.width == 2,
            _ if has_counts && (is_tight || is_even) => true,
            b'|' => is_even && (is_announced || (has_rows && sample.source.extension() != "md")),
            _ if sample.is_named_table() => is_even || is_tight,
            _ => is_tight && (is_asked_for || (is_even && has_rows && sample.share(is_one_sentence) < HALF)),
        }
    }
}

/// As `the 1,234` does, whose comma is no delimiter.
fn ends_in_grouped_number(line: &[u8]) -> bool {
    memchr::memrchr(b' ', line).is_some_and(|space| looks_grouped(&line[space + 1..]))
}

/// Whether a line has words before its first comma, and ends as a sentence does. Chinese has no space after a comma.
fn is_one_sentence(line: &[u8]) -> bool {
    let line = String::from_utf8_lossy(line);
    let start = line.split([',', ';']).next().unwrap_or_default();
    line.ends_with(['.', '!', '?', '。', '！', '？'])
        && (start.contains(' ') || !start.is_ascii())
        && !line.contains("\",")
}
