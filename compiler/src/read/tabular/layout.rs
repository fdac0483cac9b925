//! How a text is laid out as a table: what separates its cells, and which line is its header.

use std::collections::HashMap;

use super::cells::{Dialect, Quoting, Separator};
use super::grid::Grid;
use super::kinds::Kind;
use super::names::{self, counts_header};
use crate::options::Column;
use crate::read::lines::{BYTE_ORDER_MARK, lines};
use crate::read::numbers::{is_count, is_numeric, looks_grouped};
use crate::read::sample::{HALF, NEARLY_ALL, SAMPLE_LINES, Sample, share};
use crate::read::sources::Form;

/// A title and some notes.
const MOST_LINES_ABOVE: usize = 8;
/// This many lines of prose do not have the same number of tabs by chance; and this many, of other delimiters.
const LEAST_TABBED_ROWS: usize = 2;
const LEAST_DELIMITED_ROWS: usize = 3;
/// Only for counts, as in `the: 49`.
const COLON: Separator = Separator::Byte(b':');

pub(crate) struct Layout {
    pub(crate) dialect: Dialect,
    /// The lines before the first row that are not blank. The last of them is the header.
    pub(crate) lines_above: usize,
    /// Its text.
    pub(crate) header: Option<Vec<u8>>,
    pub(crate) grid: Grid,
}

fn strings(dialect: Dialect, row: &[u8]) -> Vec<String> {
    let cells = dialect.split(row).or_else(|_| Dialect::loose(dialect.separator).split(row)).unwrap_or_default();
    cells.iter().map(|cell| String::from_utf8_lossy(cell).into_owned()).collect()
}

/// The separators that a source may have, the likeliest first.
fn separators(sample: &Sample) -> Vec<Separator> {
    if sample.source.form == Form::Sheet { vec![Separator::TAB] } else { Separator::DELIMITERS.into() }
}

impl Layout {
    /// The sample as split by `separator`. `header` is the index of that among the lines that are not blank.
    pub(crate) fn new(sample: &Sample, separator: Separator, header: Option<usize>) -> Self {
        let header_line = header.and_then(|index| lines(sample.head).filter(|line| !line.is_blank()).nth(index));
        let body = &sample.head[header_line.map_or(0, |line| line.end_in(sample.head))..];
        let dialect = match sample.source.form {
            Form::Sheet => Dialect { separator, quoting: Quoting::Strict },
            _ => Dialect::sniff(separator, body),
        };
        let mut rows = Vec::new();
        let mut rest = body;
        while !rest.is_empty() && rows.len() < SAMPLE_LINES {
            rest = rest.strip_prefix(BYTE_ORDER_MARK).unwrap_or(rest);
            let Some(len) = dialect.row_len(rest, sample.is_whole) else { break };
            let row = strings(dialect, &rest[..len]);
            if row.iter().any(|cell| !cell.trim().is_empty()) {
                rows.push(row);
            }
            rest = rest.get(len + 1..).unwrap_or_default();
        }

        let header = header_line.map(|line| line.text().trim_ascii_end().to_vec()).zip(header);
        let names = header_line.map(|line| strings(Dialect::loose(separator), line.text()));
        let is_spaced = separator == Separator::Blanks;
        let width = match &names {
            Some(names) => names.len(),
            None if is_spaced => least_usual_width(&rows),
            None if sample.source.form == Form::Sheet => rows.iter().map(Vec::len).max().unwrap_or(0),
            None => commonest_width(&rows),
        };
        let lines_above = header.as_ref().map_or(0, |(_, index)| index + 1);
        Self {
            dialect,
            lines_above,
            header: header.map(|(text, _)| text),
            grid: Grid { names, rows, width, is_spaced },
        }
    }

    /// The share of the rows that have the table's width.
    pub(crate) fn evenness(&self) -> f64 {
        let rows: Vec<_> = self.grid.rows.iter().collect();
        share(&rows, |row| row.len() == self.grid.width)
    }

    /// The first line near the top whose cells are `wanted` as names, with rows below it that bear that out.
    pub(crate) fn with_header(sample: &Sample, wanted: impl Fn(&[String]) -> bool) -> Option<Self> {
        // A row of counts may hold any words, so the search for a header ends at the first.
        let is_row = |line: &[u8]| line.rsplit(u8::is_ascii_whitespace).next().is_some_and(is_count);
        let has_rows = sample.share(is_row) >= HALF;
        let is_candidate = |line: &&&[u8]| !(has_rows && is_row(line.trim_ascii()));
        let mut separators = separators(sample);
        if sample.source.form != Form::Sheet {
            separators.push(Separator::Blanks);
        }
        for (index, line) in sample.lines.iter().take(MOST_LINES_ABOVE + 1).take_while(is_candidate).enumerate() {
            let splits = separators.iter().map(|&separator| (separator, strings(Dialect::loose(separator), line)));
            let widest = splits.clone().map(|(_, names)| names.len()).max();
            for (separator, names) in splits.filter(|(_, names)| wanted(names)) {
                // One cell is a header only if nothing splits it. Its rows are then lines, or quoted as CSV.
                let separator = match names.len() {
                    1 if widest > Some(1) && sample.source.form != Form::Sheet => continue,
                    1 if sample.source.extension() == "csv" => Separator::NONE,
                    _ => separator,
                };
                let layout = Self::new(sample, separator, Some(index));
                if layout.bears_out_header(sample, &names) {
                    return Some(layout);
                }
            }
        }
        None
    }

    /// Prose may start with `Text, music and dance`, and so the rows decide.
    fn bears_out_header(&self, sample: &Sample, names: &[String]) -> bool {
        let rows: Vec<_> = self.grid.rows.iter().collect();
        let is_first_line = self.lines_above == 1;
        let count = names::count_column(names).or(names::find(names, &["n"]));
        let has_count = |row: &Vec<String>| {
            count.and_then(|column| row.get(column)).is_some_and(|cell| is_numeric(cell.trim().as_bytes()))
        };
        let is_asked_for = sample.reading.columns.is_given();
        if self.grid.is_spaced {
            // Any first line may have a word such as `text` in it, so that alone makes no header.
            let columns = &sample.reading.columns;
            let are_named = columns.text.is_none() && columns.all().any(|column| column.name().is_some());
            let ends_in_count = |row: &Vec<String>| row.last().is_some_and(|cell| is_count(cell.as_bytes()));
            let has_counts = share(&rows, ends_in_count) >= NEARLY_ALL || self.grid.kinds().contains(&Kind::Counts);
            let are_known = names.iter().all(|name| names::is_known(name));
            return is_first_line && if are_known { has_counts || is_asked_for } else { has_counts && are_named };
        }
        if !counts_header(names).is_none() {
            return is_first_line || rows.iter().take(3).any(|row| has_count(row));
        }
        let is_named_table = sample.is_named_table();
        if names.len() == 1 {
            return is_first_line && (is_named_table || is_asked_for);
        }
        let reads_as_prose = names.iter().any(|name| name.starts_with(' ')) && !is_named_table && !is_asked_for;
        let is_wide_enough = share(&rows, |row| row.len() >= names.len()) >= HALF;
        let is_even = rows.len() >= LEAST_DELIMITED_ROWS && self.evenness() >= NEARLY_ALL;
        is_even || (!reads_as_prose && (is_wide_enough || (rows.is_empty() && is_first_line)))
    }

    /// The table that the lines make by a delimiter, with its header if it has one. `None` if they make none.
    pub(crate) fn delimited(sample: &Sample) -> Option<Self> {
        let columns = &sample.reading.columns;
        let mut separators = separators(sample);
        if columns.text.is_none() && sample.source.form != Form::Sheet {
            separators.push(COLON);
        }
        let layouts = separators.into_iter().map(|separator| Self::new(sample, separator, None));
        let mut tables = layouts.filter(|layout| layout.is_table(sample)).map(|layout| layout.under_header(sample));
        match &columns.count {
            Some(Column::Number(number)) => tables.find(|layout| layout.has_numbers_in(number - 1)),
            _ => tables.next(),
        }
    }

    /// For a file that is named as CSV, and has no delimiter.
    pub(crate) fn single_column(sample: &Sample) -> Option<Self> {
        (sample.source.extension() == "csv").then(|| Self::new(sample, Separator::NONE, None).under_header(sample))
    }

    /// The lines as split at white space, under a header if they have one.
    pub(crate) fn spaced(sample: &Sample) -> Self {
        Self::new(sample, Separator::Blanks, None).under_header(sample)
    }

    fn has_numbers_in(&self, column: usize) -> bool {
        let cells = self.grid.column(column);
        cells.len() * 2 >= self.grid.rows.len() && share(&cells, |cell| is_numeric(cell.as_bytes())) >= HALF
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
        let is_asked_for = sample.reading.columns.is_given();
        let is_announced = is_asked_for || sample.is_named_table();
        if self.grid.width < 2 || share(&rows, |row| filled(row) > 1) < HALF {
            return false;
        }
        let is_even = share(&rows, |row| row.len() == self.grid.width) >= NEARLY_ALL;
        if delimiter == b'\t' {
            return is_announced || (is_even && rows.len() >= LEAST_TABBED_ROWS);
        }
        let last_field = |line: &[u8]| line.rsplit(u8::is_ascii_whitespace).next().unwrap_or_default().to_vec();
        let is_in_number = |line: &[u8]| line.contains(&b' ') && looks_grouped(&last_field(line));
        if sample.share(is_in_number) >= NEARLY_ALL && !sample.is_named_table() {
            return false;
        }
        let ends_in_number = |row: &Vec<String>| row.len() > 1 && is_numeric(row[row.len() - 1].trim().as_bytes());
        let has_counts = share(&rows, ends_in_number) >= NEARLY_ALL && (rows.len() > 1 || is_announced);
        let is_tight = |row: &Vec<String>| row.len() > 1 && !row[1].starts_with(' ') && !row[0].ends_with(' ');
        let is_tight = share(&rows, is_tight) >= NEARLY_ALL;
        let has_rows = rows.len() >= LEAST_DELIMITED_ROWS;
        match delimiter {
            b':' => has_counts && is_even && self.grid.width == 2,
            _ if has_counts && (is_tight || is_even) => true,
            b'|' => is_even && (has_rows || is_announced),
            _ if sample.is_named_table() => is_even || is_tight,
            _ => is_tight && (is_asked_for || (is_even && has_rows)),
        }
    }

    /// The same table, with a header if one of its first lines is one.
    fn under_header(self, sample: &Sample) -> Self {
        let separator = self.dialect.separator;
        let is_full = |line: &&[u8]| {
            let cells = strings(Dialect::loose(separator), line);
            let filled = cells.iter().filter(|cell| !cell.trim().is_empty()).count();
            self.grid.is_spaced || (cells.len() == self.grid.width && filled * 2 > cells.len().min(3))
        };
        let Some(index) = sample.lines.iter().take(MOST_LINES_ABOVE + 1).position(is_full) else { return self };
        let headed = Self::new(sample, separator, Some(index));
        if headed.has_real_header() { headed } else { self }
    }

    /// Whether the names differ from the cells below them as names do.
    fn has_real_header(&self) -> bool {
        let names: Vec<&str> = self.grid.names.iter().flatten().map(|name| name.trim()).collect();
        let kinds = self.grid.kinds();
        let is_number = |name: &str| is_numeric(name.as_bytes());
        // pandas numbers the columns of a table that has no names.
        let numbers = names.iter().skip_while(|name| name.is_empty());
        let are_numbered = names.len() > 1 && numbers.zip(0..).all(|(name, number)| name.parse() == Ok(number));
        if are_numbered {
            return !kinds.iter().all(|kind| kind.is_number());
        }
        if names.iter().any(|name| is_number(name)) {
            return false;
        }
        let is_over_numbers = names.iter().zip(&kinds).any(|(name, kind)| kind.is_number() && !name.is_empty());
        if self.grid.is_spaced {
            return is_over_numbers && self.evenness() >= NEARLY_ALL;
        }
        let is_single_word = |text: &str| !text.contains(' ');
        let has_digits = |text: &str| text.bytes().any(|byte| byte.is_ascii_digit());
        let fits_column = |column: usize| {
            let cells = self.grid.column(column);
            cells.contains(&names[column]) || (has_digits(names[column]) && share(&cells, has_digits) >= NEARLY_ALL)
        };
        let is_telling = |column: usize| {
            let is_identifier = names[column].chars().all(|c| c.is_alphanumeric() || c == '_');
            let is_over_phrases = share(&self.grid.column(column), |cell| !is_single_word(cell)) > HALF;
            names::is_known(names[column]) || (is_identifier && is_over_phrases)
        };
        let columns = || 0..names.len();
        let are_short = names.iter().all(|name| is_single_word(name));
        is_over_numbers || (are_short && columns().any(is_telling) && !columns().any(fits_column))
    }
}

fn commonest_width(rows: &[Vec<String>]) -> usize {
    let mut with_width = HashMap::new();
    for row in rows {
        *with_width.entry(row.len()).or_insert(0) += 1;
    }
    with_width.into_iter().max_by_key(|&(width, rows)| (rows, width)).map_or(0, |(width, _)| width)
}

/// The number of cells that nearly all rows have at least.
fn least_usual_width(rows: &[Vec<String>]) -> usize {
    let mut widths: Vec<usize> = rows.iter().map(Vec::len).collect();
    widths.sort_unstable();
    widths.get((widths.len() as f64 * (1.0 - NEARLY_ALL)) as usize).copied().unwrap_or(0)
}
