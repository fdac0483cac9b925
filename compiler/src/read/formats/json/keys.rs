//! Treats the keys of the first JSON records as the columns of a table, to choose which of them to read.

use super::parsers::Json;
use super::scan::Shape;
use super::walk::{Found, Walker};
use crate::error::{Error, Result};
use crate::options::{Column, Reading};
use crate::read::lists::Separators;
use crate::read::numbers::is_integer;
use crate::read::parser::Parser;
use crate::read::tabular::{CountColumns, Grid, Kind, Selection, select};

/// The most distinct key paths collected from the sampled JSON records.
const MAX_KEYS: usize = 200;
/// The most values kept for one key path of one sampled JSON record.
const MAX_VALUES: usize = 200;
/// If a JSON file's only record has more keys than this, they are taken for row ids rather than column names.
const MAX_KEYS_OF_ONE_RECORD: usize = 20;

/// A sample of a file's first JSON records, with their values at each dotted key path, for choosing the keys to read.
pub(super) struct Keys {
    items_are_columns: bool,
    paths: Vec<String>,
    rows: Vec<Vec<Vec<String>>>,
}

impl Keys {
    /// Creates an empty sample of JSON records. If the flag `items_are_columns` is set, each record is an array whose
    /// items are its columns.
    pub(super) fn new(items_are_columns: bool) -> Self {
        Self { items_are_columns, paths: Vec::new(), rows: Vec::new() }
    }

    pub(super) fn records(&self) -> usize {
        self.rows.len()
    }

    /// Whether the JSON is a single object that holds a whole table, keyed by column or by row id, as pandas writes by
    /// default.
    fn is_keyed_table(&self) -> bool {
        let has_row_number =
            |path: &String| path.contains('.') && path.split('.').any(|key| is_integer(key.as_bytes()));
        let has = |key: &str| self.paths.iter().any(|path| path == key);
        let has_ids = self.paths.len() > MAX_KEYS_OF_ONE_RECORD && !has("text");
        let has_row_numbers =
            self.paths.len() > 1 && self.paths.iter().all(|path| has_row_number(path) || is_integer(path.as_bytes()));
        self.rows.len() == 1 && (has_ids || has_row_numbers || (has("columns") && has("data")))
    }

    pub(super) fn add(&mut self, record: &[u8]) -> Result<()> {
        let paths = &mut self.paths;
        let mut row: Vec<Vec<String>> = Vec::new();
        let mut visit = |path: &str, found: Found| {
            let column = paths.iter().position(|known| known == path).unwrap_or(paths.len());
            if column == MAX_KEYS {
                return;
            }
            if column == paths.len() {
                paths.push(path.to_owned());
            }
            row.resize(row.len().max(column + 1), Vec::new());
            if let Found::Value(value) = found
                && row[column].len() < MAX_VALUES
            {
                row[column].push(value.to_owned());
            }
        };
        // The encoding is checked, and reported with its line, when the record is parsed.
        let record = String::from_utf8_lossy(record);
        Walker { items_are_columns: self.items_are_columns, is_wanted: &|_| true, visit: &mut visit }
            .walk(record.as_bytes())?;
        self.rows.push(row);
        Ok(())
    }

    pub(super) fn into_parser(self, shape: Shape, reading: &Reading) -> Result<Box<dyn Parser>> {
        let is_named = |column: &Column| column.name().is_some_and(|name| self.paths.contains(name) && name != "data");
        if self.is_keyed_table() && !reading.columns.all().any(is_named) {
            let error =
                Error::input("this JSON is one object that holds a table by columns or by ids, and has no records");
            return Err(error.help("write one record for each row; in pandas, to_json(orient=\"records\", lines=True)"));
        }
        let Self { items_are_columns, paths, rows: values } = self;
        let rows = values.iter().map(|row| row.iter().map(|values| values.join(" ")).collect()).collect();
        let has_keys = !items_are_columns && paths != [""];
        let grid = Grid { names: has_keys.then(|| paths.clone()), rows, width: paths.len(), is_spaced: false };
        let selection = match grid.kinds()[..] {
            _ if has_keys || (items_are_columns && reading.columns.is_given()) => select(&grid, reading, &["text"])?,
            [Kind::Words | Kind::Sentences | Kind::Blank] => Selection::Text(0),
            [Kind::Words, Kind::Counts] => Selection::Counts(CountColumns::new(&grid, vec![0], 1)),
            _ => select(&grid, reading, &[])?,
        };
        let used = selection.columns(grid.width);
        let lists = values.iter().filter_map(|row| row.get(used[0])).filter(|values| values.len() > 1);
        let (separators, counts) = match &selection {
            Selection::Text(_) => {
                let items: Vec<&str> = lists.flatten().map(String::as_str).collect();
                (Separators::for_documents(&paths[used[0]], &paths, &items), None)
            }
            // A list of several counts must not pass for one with spaces between its thousands.
            Selection::Counts(columns) => (Separators::all(b'\t'), Some(columns.packed(used.len()))),
        };
        let description = grid.describe(&used);
        let paths = used.iter().map(|&column| paths[column].clone()).collect();
        Ok(Box::new(Json { shape, items_are_columns, paths, separators, counts, description }))
    }
}
