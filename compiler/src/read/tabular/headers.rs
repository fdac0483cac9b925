//! Detects which line of a table is its header.

use super::cells::{Dialect, Quoting, Separator};
use super::kinds::Kind;
use super::layout::{Layout, separators, strings};
use super::names::{self, counts_header};
use crate::read::numbers::{is_count, is_numeric};
use crate::read::sample::{HALF, NEARLY_ALL, Sample, share};
use crate::read::sources::Form;

/// The most lines, such as a title and notes, that may precede a table's header.
const MAX_LINES_ABOVE: usize = 8;
/// The fewest rows from which a character such as a comma is taken for a table's delimiter. Fewer lines of prose may
/// have the same number of commas by chance.
pub(super) const MIN_DELIMITED_ROWS: usize = 3;

fn is_single_word(text: &str) -> bool {
    !text.contains(' ')
}

fn has_digits(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_digit())
}

impl Layout {
    /// Reads the sampled file as a table whose header is the first line near the top that has column names that the
    /// given predicate accepts and fits the rows below. `None` if there is no such line.
    pub(crate) fn with_header(sample: &Sample, wanted: impl Fn(&[String]) -> bool) -> Option<Self> {
        // A row of counts may hold any words, so the search for a header ends at the first.
        let is_row = |line: &[u8]| line.rsplit(u8::is_ascii_whitespace).next().is_some_and(is_count);
        let has_rows = sample.share(is_row) >= HALF;
        let is_candidate = |line: &&&[u8]| !(has_rows && is_row(line.trim_ascii()));
        let is_sheet = sample.source.form == Form::Sheet;
        let mut separators = separators(sample);
        separators.extend((!is_sheet).then_some(Separator::Blanks));

        for (index, line) in sample.lines.iter().take(MAX_LINES_ABOVE + 1).take_while(is_candidate).enumerate() {
            let splits = separators.iter().map(|&separator| (separator, strings(Dialect::loose(separator), line)));
            let is_one_cell = splits.clone().all(|(_, names)| names.len() == 1);
            for (separator, names) in splits.filter(|(_, names)| wanted(names)) {
                let separator = match names.len() {
                    1 if is_sheet => separator,
                    1 if is_one_cell => Separator::NONE,
                    1 => continue,
                    _ => separator,
                };
                let layout = Self::new(sample, separator, Some(index));
                if layout.rows_confirm_header(sample) {
                    return Some(layout);
                }
            }
        }
        None
    }

    fn names(&self) -> &[String] {
        self.grid.names.as_deref().unwrap_or_default()
    }

    /// Whether a table's sampled rows confirm that its candidate header line really is a header. Known column names are
    /// not enough: prose may start with `Text, music and dance`.
    fn rows_confirm_header(&self, sample: &Sample) -> bool {
        let names = self.names();
        let is_first_line = self.lines_above == 1;
        if self.grid.is_spaced {
            return is_first_line && self.rows_confirm_spaced_header(sample);
        }
        if !counts_header(names).is_none() {
            let count = names::count_column(names).or(names::find(names, &["n"]));
            let has_count = |row: &Vec<String>| {
                count.and_then(|column| row.get(column)).is_some_and(|cell| is_numeric(cell.trim().as_bytes()))
            };
            return is_first_line || self.grid.rows.iter().take(MIN_DELIMITED_ROWS).any(has_count);
        }
        let is_declared_table = sample.is_named_table() || sample.reading.columns.is_given();
        if names.len() == 1 {
            return is_first_line && (is_declared_table || self.dialect.quoting == Quoting::Strict);
        }
        let reads_as_prose = names.iter().any(|name| name.starts_with(' ')) && !is_declared_table;
        let is_even = self.grid.rows.len() >= MIN_DELIMITED_ROWS && self.evenness() >= NEARLY_ALL;
        let is_wide_enough =
            self.share(|row| row.len() >= names.len()) >= HALF || (self.grid.rows.is_empty() && is_first_line);
        let is_first_row =
            (0..names.len()).any(|column| self.name_occurs_in_column(column) && !names::is_known(&names[column]));
        !is_first_row && (is_even || (is_wide_enough && !reads_as_prose))
    }

    /// Whether the rows confirm the header of a table separated by white space. A known name such as `text` is not
    /// enough, since any first line may contain it.
    fn rows_confirm_spaced_header(&self, sample: &Sample) -> bool {
        let columns = &sample.reading.columns;
        let ends_in_count = |row: &[String]| row.last().is_some_and(|cell| is_count(cell.as_bytes()));
        let has_counts = self.share(ends_in_count) >= NEARLY_ALL || self.grid.kinds().contains(&Kind::Counts);
        if self.names().iter().all(|name| name.is_empty() || names::is_known(name)) {
            return has_counts || columns.is_given();
        }
        has_counts && columns.text.is_none() && columns.all().any(|column| column.name().is_some())
    }

    /// Whether the name of a table column also occurs among its values. Repeats of the whole header, which concatenated
    /// files have, are ignored.
    fn name_occurs_in_column(&self, column: usize) -> bool {
        let names = self.names();
        let name = names[column].trim();
        let has_name = |row: &Vec<String>| row != names && row.get(column).is_some_and(|cell| cell.trim() == name);
        !name.is_empty() && self.grid.rows.iter().any(has_name)
    }

    /// Returns this table layout with a header if one of the file's first lines looks like column names, known or not,
    /// and otherwise unchanged.
    pub(super) fn with_detected_header(self, sample: &Sample) -> Self {
        let separator = self.dialect.separator;
        let width = self.grid.width;
        // A title has one cell, though a spreadsheet pads it. The column of the rows' names may have no name.
        let may_be_header = |line: &&[u8]| {
            let cells = strings(Dialect::loose(separator), line);
            let filled = cells.iter().filter(|cell| !cell.trim().is_empty()).count();
            let is_full = filled > 1 || (filled + 1 >= width && !cells[cells.len() - 1].trim().is_empty());
            self.grid.is_spaced || (is_full && (cells.len() == width || (cells.len() + 1 == width && filled > 1)))
        };
        // The later lines of a quoted cell may look like anything.
        let has_long_first_row = self.grid.rows.first().is_some_and(|row| row.iter().any(|cell| cell.contains('\n')));
        let lines_above = if has_long_first_row { 0 } else { MAX_LINES_ABOVE };
        let top = &sample.lines[..sample.lines.len().min(lines_above + 1)];
        let Some(first) = top.iter().position(may_be_header) else { return self };
        // Notes of two cells may stand above a table of numbers. Its header is then the last line without one.
        let is_words = |line: &&[u8]| {
            let has_number = |cell: &String| is_numeric(cell.trim().as_bytes());
            may_be_header(line) && !strings(Dialect::loose(separator), line).iter().any(has_number)
        };
        let has_notes = !self.grid.is_spaced && self.grid.kinds().contains(&Kind::Counts);
        let notes = if has_notes { top[first..].iter().copied().take_while(is_words).skip(1).count() } else { 0 };
        let headed = Self::new(sample, separator, Some(first + notes));
        if headed.has_real_header() && (headed.grid.is_spaced || headed.grid.width == width) { headed } else { self }
    }

    /// Whether the header's cells look like column names, compared with the cells below them.
    fn has_real_header(&self) -> bool {
        let names: Vec<&str> = self.names().iter().map(|name| name.trim()).collect();
        let kinds = self.grid.kinds();
        // pandas numbers the columns of a table that has no names, and gives its index none.
        let numbers = names.iter().skip_while(|name| name.is_empty());
        if names.len() > 1 && numbers.zip(0..).all(|(name, number)| name.parse() == Ok(number)) {
            return !kinds.iter().all(|kind| kind.is_number());
        }
        if names.iter().any(|name| is_numeric(name.as_bytes())) {
            return false;
        }
        let has_index = names.first() == Some(&"") && self.share(|row| is_count(row[0].as_bytes())) >= NEARLY_ALL;
        let is_over_numbers = names.iter().zip(&kinds).any(|(name, kind)| kind.is_number() && !name.is_empty());
        if self.grid.is_spaced {
            return is_over_numbers && self.evenness() >= NEARLY_ALL;
        }
        let fits_column = |column: usize| {
            self.name_occurs_in_column(column)
                || (has_digits(names[column]) && share(&self.grid.column(column), has_digits) >= NEARLY_ALL)
        };
        let is_informative = |column: usize| {
            let is_identifier = names[column].chars().all(|c| c.is_alphanumeric() || c == '_');
            let is_over_phrases = share(&self.grid.column(column), |cell| !is_single_word(cell)) > HALF;
            names::is_known(names[column]) || (is_identifier && is_over_phrases)
        };
        let are_names = names.iter().all(|name| is_single_word(name)) && !(0..names.len()).any(fits_column);
        is_over_numbers || has_index || (are_names && (0..names.len()).any(is_informative))
    }
}
