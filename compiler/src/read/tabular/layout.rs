//! How a text is laid out as a table: what separates its cells, and where its rows start.

use std::collections::{HashMap, HashSet};

use super::cells::{Dialect, Quoting, Separator};
use super::grid::Grid;
use crate::read::lines::{BYTE_ORDER_MARK, Line, lines};
use crate::read::numbers::is_integer;
use crate::read::sample::{NEARLY_ALL, SAMPLE_LINES, Sample, share};
use crate::read::sources::Form;

/// Hive's default field delimiter, Control-A.
const HIVE_DELIMITER: u8 = 1;

/// One way to read an input file as a table (its delimiter, quoting and header), with the sampled rows split that way.
pub(crate) struct Layout {
    pub(crate) dialect: Dialect,
    /// The number of non-blank lines before a table's first data row: titles and the header, or comments.
    pub(crate) lines_above: usize,
    /// The text of the table's header line, if it has one.
    pub(crate) header: Option<Vec<u8>>,
    pub(crate) grid: Grid,
}

/// Splits a table row into its cells as strings. If its CSV quoting is malformed, the faulty quotes are kept as text.
pub(super) fn strings(dialect: Dialect, row: &[u8]) -> Vec<String> {
    let cells = dialect.split(row).or_else(|_| Dialect::loose(dialect.separator).split(row)).unwrap_or_default();
    cells.iter().map(|cell| String::from_utf8_lossy(cell).into_owned()).collect()
}

/// Returns the cell delimiters to try when reading the sampled file as a table, the most likely first.
pub(super) fn separators(sample: &Sample) -> Vec<Separator> {
    if sample.source.form == Form::Sheet {
        return vec![Separator::TAB];
    }
    let hive = sample.lines[0].contains(&HIVE_DELIMITER).then_some(Separator::Byte(HIVE_DELIMITER));
    hive.into_iter().chain(Separator::DELIMITERS).collect()
}

/// Whether `line` is a `#` comment. `# 4` is not, as it may be the count of `#`. Nor is any line of a table that has
/// one column or is separated by white space.
fn is_comment(line: Line, separator: Separator) -> bool {
    let is_one_cell = matches!(separator, Separator::Byte(delimiter) if !line.text().contains(&delimiter));
    let is_count_of_mark = line.fields().count() == 2 && line.fields().last().is_some_and(is_integer);
    line.text().starts_with(b"#") && is_one_cell && separator != Separator::NONE && !is_count_of_mark
}

impl Layout {
    /// Reads the sampled file as a table with cells divided by the given separator, and infers its quoting and width.
    /// The optional `header` is the index of its header among the non-blank lines.
    pub(crate) fn new(sample: &Sample, separator: Separator, header: Option<usize>) -> Self {
        let filled = lines(sample.head).filter(|line| !line.is_blank());
        let above: Vec<Line> = match header {
            Some(index) => filled.take(index + 1).collect(),
            None => filled.take_while(|&line| is_comment(line, separator)).collect(),
        };
        let body = &sample.head[above.last().map_or(0, |line| line.end_in(sample.head))..];
        let is_csv =
            sample.source.form == Form::Sheet || (separator == Separator::NONE && sample.source.extension() == "csv");
        let dialect = if is_csv { Dialect::new(separator, Quoting::Strict) } else { Dialect::sniff(separator, body) };
        let rows = first_rows(body, dialect, sample.is_whole);

        let is_spaced = separator == Separator::Blanks;
        let header = above.last().filter(|_| header.is_some()).map(|line| line.text().trim_ascii_end().to_vec());
        let mut names = header.as_ref().and(above.last()).map(|line| strings(Dialect::loose(separator), line.text()));
        if let Some(names) = names.as_mut().filter(|names| have_row_names(&rows, names.len(), is_spaced)) {
            names.insert(0, String::new());
        }
        let width = match &names {
            Some(names) => names.len(),
            None if is_spaced => min_typical_width(&rows),
            None if sample.source.form == Form::Sheet => rows.iter().map(Vec::len).max().unwrap_or(0),
            None => most_common_width(&rows),
        };
        Self { dialect, lines_above: above.len(), header, grid: Grid { names, rows, width, is_spaced } }
    }

    /// Splits a table's sampled lines again into at most the given number of cells, the last of which takes the rest of
    /// its line.
    pub(super) fn with_max_cells(self, sample: &Sample, width: usize) -> Self {
        let dialect = Dialect { max_cells: width, ..Dialect::new(self.dialect.separator, Quoting::Literal) };
        let rows = sample.lines.iter().skip(self.lines_above).map(|line| strings(dialect, line)).collect();
        Self { dialect, grid: Grid { rows, width, ..self.grid }, ..self }
    }

    /// Returns the fraction of the sampled rows that satisfy a predicate.
    pub(super) fn share(&self, fits: impl Fn(&[String]) -> bool) -> f64 {
        share(&self.grid.rows.iter().map(Vec::as_slice).collect::<Vec<_>>(), fits)
    }

    /// Returns the fraction of the sampled rows that have exactly the table's width.
    pub(crate) fn evenness(&self) -> f64 {
        self.share(|row| row.len() == self.grid.width)
    }
}

/// Splits the first non-blank rows of `text` into cells, up to [`SAMPLE_LINES`] of them.
fn first_rows(mut text: &[u8], dialect: Dialect, is_whole: bool) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    while !text.is_empty() && rows.len() < SAMPLE_LINES {
        text = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text);
        let Some(len) = dialect.row_len(text, is_whole) else { break };
        let row = strings(dialect, &text[..len]);
        if row.iter().any(|cell| !cell.trim().is_empty()) {
            rows.push(row);
        }
        text = text.get(len + 1..).unwrap_or_default();
    }
    rows
}

/// Whether a table's rows start with a row number or name that has no column in the header, as R and pandas write them.
fn have_row_names(rows: &[Vec<String>], names: usize, is_spaced: bool) -> bool {
    let is_wider = |row: &Vec<String>| row.len() == names + 1 || (is_spaced && row.len() > names);
    let is_named = |row: &Vec<String>| is_wider(row) && (is_integer(row[0].as_bytes()) || row[0] == row[1]);
    // Sorted n-grams may start with numbers too, but repeat them.
    let are_distinct = rows.iter().map(|row| &row[0]).collect::<HashSet<_>>().len() == rows.len();
    names > 1 && share(&rows.iter().collect::<Vec<_>>(), is_named) >= NEARLY_ALL && (are_distinct || !is_spaced)
}

fn most_common_width(rows: &[Vec<String>]) -> usize {
    let mut with_width = HashMap::new();
    for row in rows {
        *with_width.entry(row.len()).or_insert(0) += 1;
    }
    with_width.into_iter().max_by_key(|&(width, rows)| (rows, width)).map_or(0, |(width, _)| width)
}

/// Returns the largest number of cells that nearly all of a table's sampled rows reach.
fn min_typical_width(rows: &[Vec<String>]) -> usize {
    let mut widths: Vec<usize> = rows.iter().map(Vec::len).collect();
    widths.sort_unstable();
    widths.get((widths.len() as f64 * (1.0 - NEARLY_ALL)) as usize).copied().unwrap_or(0)
}
