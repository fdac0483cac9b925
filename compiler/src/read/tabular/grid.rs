//! The first rows of a table, as they were split.

use std::collections::HashSet;

use super::kinds::Kind;
use crate::error::printable;

const SHOWN_ROWS: usize = 3;
const SHOWN_COLUMNS: usize = 12;
const SHOWN_CHARACTERS: usize = 32;

#[derive(Default)]
pub(crate) struct Grid {
    /// Those of a header, or the keys of records.
    pub(crate) names: Option<Vec<String>>,
    pub(crate) rows: Vec<Vec<String>>,
    pub(crate) width: usize,
    /// Whether only white space separates the cells. The last columns may then be one n-gram or sentence.
    pub(crate) is_spaced: bool,
}

impl Grid {
    /// The cells of a column that are not blank.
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
        Kind::of_columns(&columns)
    }

    /// The share of the rows whose first `columns` no earlier row has.
    pub(crate) fn distinct_starts(&self, columns: usize) -> f64 {
        let starts: HashSet<_> = self.rows.iter().map(|row| row.get(..columns)).collect();
        starts.len() as f64 / self.rows.len().max(1) as f64
    }

    /// What messages call a column.
    pub(crate) fn title(&self, column: usize) -> String {
        let names = self.names.as_deref().unwrap_or_default();
        let is_telling =
            |name: &&String| !name.trim().is_empty() && names.iter().filter(|other| other == name).count() == 1;
        match names.get(column).filter(is_telling) {
            Some(name) => format!("{:?}", shortened(name.trim())),
            None => format!("column {}", column + 1),
        }
    }

    pub(crate) fn titles(&self, columns: &[usize]) -> String {
        columns.iter().map(|&column| self.title(column)).collect::<Vec<_>>().join(", ")
    }

    /// The columns that are read and those that are not, for the user.
    pub(crate) fn describe(&self, used: &[usize]) -> String {
        let ignored: Vec<usize> = (0..self.width).filter(|column| !used.contains(column)).collect();
        match ignored.len() {
            0 => self.titles(used),
            1..=SHOWN_COLUMNS => format!("{}; ignoring {}", self.titles(used), self.titles(&ignored)),
            many => format!("{}; ignoring {many} other columns", self.titles(used)),
        }
    }

    /// The first rows under the numbers of their columns, each on a line of its own.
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
