//! A sample of a table's first rows, split into cells, for detection and for error messages.

use std::collections::HashSet;

use super::kinds::Kind;
use crate::error::printable;

const SHOWN_ROWS: usize = 3;
const SHOWN_COLUMNS: usize = 12;
const SHOWN_CHARACTERS: usize = 32;

#[derive(Default)]
pub(crate) struct Grid {
    /// The column names, from a header or from the keys of records. `None` if the table has neither.
    pub(crate) names: Option<Vec<String>>,
    pub(crate) rows: Vec<Vec<String>>,
    pub(crate) width: usize,
    /// Whether only white space separates the cells. The last columns may then be one n-gram or sentence.
    pub(crate) is_spaced: bool,
}

impl Grid {
    /// Returns the trimmed, non-blank cells that the table's sampled rows have in the given column.
    pub(crate) fn column(&self, column: usize) -> Vec<&str> {
        self.rows
            .iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.trim())
            .filter(|cell| !cell.is_empty())
            .collect()
    }

    pub(crate) fn kinds(&self) -> Vec<Kind> {
        let columns: Vec<_> = (0..self.width).map(|column| self.column(column)).collect();
        Kind::from_columns(&columns)
    }

    /// Measures how much a table's sampled rows differ in a given number of leading cells: the number of distinct such
    /// prefixes, divided by the number of rows.
    pub(crate) fn distinct_prefix_share(&self, columns: usize) -> f64 {
        let starts: HashSet<_> = self.rows.iter().map(|row| row.get(..columns)).collect();
        starts.len() as f64 / self.rows.len().max(1) as f64
    }

    /// Returns how messages refer to a table column: by its quoted name if that is unique, or else as `column N`.
    pub(crate) fn title(&self, column: usize) -> String {
        let names = self.names.as_deref().unwrap_or_default();
        let is_informative =
            |name: &&String| !name.trim().is_empty() && names.iter().filter(|other| other == name).count() == 1;
        match names.get(column).filter(is_informative) {
            Some(name) => format!("{:?}", shortened(name.trim())),
            None => format!("column {}", column + 1),
        }
    }

    pub(crate) fn titles(&self, columns: &[usize]) -> String {
        columns.iter().map(|&column| self.title(column)).collect::<Vec<_>>().join(", ")
    }

    /// Returns a description for the user that names the table columns that are read (`used`) and those that are
    /// ignored.
    pub(crate) fn describe(&self, used: &[usize]) -> String {
        let ignored: Vec<usize> = (0..self.width).filter(|column| !used.contains(column)).collect();
        match ignored.len() {
            0 => self.titles(used),
            1..=SHOWN_COLUMNS => format!("{}; ignoring {}", self.titles(used), self.titles(&ignored)),
            many => format!("{}; ignoring {many} other columns", self.titles(used)),
        }
    }

    /// Formats the first rows as aligned lines under their column numbers, for an error message.
    pub(crate) fn preview(&self) -> String {
        let rows: Vec<&Vec<String>> = self.names.iter().chain(self.rows.iter().take(SHOWN_ROWS)).collect();
        let widest = rows.iter().map(|row| row.len()).max().unwrap_or(0);
        let numbers: Vec<String> = (1..=widest).map(|number| number.to_string()).collect();
        let shown = |row: &Vec<String>| row.iter().take(SHOWN_COLUMNS).map(|cell| shortened(cell.trim())).collect();
        let lines: Vec<Vec<String>> = std::iter::once(&numbers).chain(rows).map(shown).collect();
        let width_of =
            |column: usize| lines.iter().filter_map(|line| line.get(column)).map(|cell| cell.chars().count()).max();

        let mut text = String::new();
        for line in &lines {
            let padded =
                line.iter().enumerate().map(|(column, cell)| format!("{cell:0$}", width_of(column).unwrap_or(0)));
            text += "\n    ";
            text += padded.collect::<Vec<_>>().join(" | ").trim_end();
        }
        text
    }
}

fn shortened(cell: &str) -> String {
    match cell.char_indices().nth(SHOWN_CHARACTERS) {
        Some((end, _)) => format!("{}...", printable(&cell[..end])),
        None => printable(cell),
    }
}
