//! Detects whether lines form a table, and its delimiter, when there is no header with known names.

use std::collections::HashSet;

use super::cells::{Quoting, Separator};
use super::headers::MIN_DELIMITED_ROWS;
use super::kinds::is_sequential;
use super::layout::{Layout, separators};
use crate::options::Column;
use crate::read::numbers::{is_numeric, looks_grouped};
use crate::read::sample::{HALF, NEARLY_ALL, Sample, share};
use crate::read::sources::Form;

/// The fewest lines with equally many tabs from which a file is taken for a table. Prose does not have them by chance.
const MIN_TABBED_ROWS: usize = 2;
/// Delimiters that are accepted only between an n-gram and its count, as in `the: 49`.
const BEFORE_COUNTS: [u8; 2] = *b":=";
/// A column of labels has at least this many rows for each distinct label.
const ROWS_PER_LABEL: usize = 3;

impl Layout {
    /// Detects a delimited table, with its header if it has one. `None` if no delimiter makes the lines a table.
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

    /// Reads the sampled file as a table with one column, if it is a sheet, is named `.csv` or `.tsv`, or has a header
    /// and CSV quoting. Otherwise returns `None`.
    pub(crate) fn single_column(sample: &Sample) -> Option<Self> {
        let layout = Self::new(sample, Separator::NONE, None).with_detected_header(sample);
        let is_quoted = layout.header.is_some() && layout.dialect.quoting == Quoting::Strict;
        (sample.is_named_table() || is_quoted).then_some(layout)
    }

    /// Reads the sampled file as a table whose cells are separated by white space, and detects its header if it has
    /// one.
    pub(crate) fn spaced(sample: &Sample) -> Self {
        Self::new(sample, Separator::Blanks, None).with_detected_header(sample)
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
            let headed = Self::new(sample, self.dialect.separator, None).with_detected_header(sample);
            return Some(if headed.header.is_some() { headed } else { self.with_max_cells(sample, keys + 1) });
        }
        self.is_table(sample).then(|| self.with_detected_header(sample))
    }

    /// Whether a table column holds row ids or labels: sequential numbers or a few repeated values, with no space
    /// before the next cell.
    fn holds_keys(&self, column: usize) -> bool {
        let cells = self.grid.column(column);
        let is_key =
            |row: &[String]| row.len() > column + 1 && !row[column].contains(' ') && !row[column + 1].starts_with(' ');
        let are_few = cells.iter().collect::<HashSet<_>>().len() * ROWS_PER_LABEL <= cells.len();
        self.share(is_key) >= NEARLY_ALL && (are_few || is_sequential(&cells))
    }

    /// Whether the sampled lines are a table delimited by this layout's separator, and not prose that has it as
    /// punctuation.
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
        let is_declared_table = is_asked_for || sample.is_named_table();
        let is_even = share(&rows, |row| row.len() == self.grid.width) >= NEARLY_ALL;
        if delimiter.is_ascii_control() {
            return is_declared_table || (is_even && rows.len() >= MIN_TABBED_ROWS);
        }
        if sample.share(ends_in_grouped_number) >= NEARLY_ALL && !sample.is_named_table() {
            return false;
        }
        let ends_in_number = |row: &Vec<String>| row.len() > 1 && is_numeric(row[row.len() - 1].trim().as_bytes());
        let has_counts = share(&rows, ends_in_number) >= NEARLY_ALL && (rows.len() > 1 || is_declared_table);
        let is_tight = |row: &Vec<String>| row.len() > 1 && !row[1].starts_with(' ') && !row[0].ends_with(' ');
        let is_tight = share(&rows, is_tight) >= NEARLY_ALL;
        let has_rows = rows.len() >= MIN_DELIMITED_ROWS;
        match delimiter {
            _ if BEFORE_COUNTS.contains(&delimiter) => has_counts && is_even && self.grid.width == 2,
            _ if has_counts && (is_tight || is_even) => true,
            b'|' => is_even && (is_declared_table || (has_rows && sample.source.extension() != "md")),
            _ if sample.is_named_table() => is_even || is_tight,
            _ => is_tight && (is_asked_for || (is_even && has_rows && sample.share(is_one_sentence) < HALF)),
        }
    }
}

/// Whether `line` ends in a number with thousands separators. The comma in `the 1,234` is not a delimiter.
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
