//! Parquet and Arrow, with either counts or documents in them. A line number is a row number.
//!
//! This module chooses the columns and makes a record of each row. The submodules only decode cells.

mod arrow;
mod file;
mod parquet;

use std::borrow::Cow;

use self::file::{ColumnInfo, ColumnarFile};
use crate::error::{Error, Result};
use crate::options::{Format, Reading};
use crate::read::chunks::{ChunkSender, RecordBuffer};
use crate::read::cutting::Cutter;
use crate::read::lists::{CellWriter, Separators};
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::Sample;
use crate::read::sentences::push_document;
use crate::read::sources::{Form, Source};
use crate::read::tabular::{CountColumns, Grid, Selection, select};

const TEXT_NAMES: [&str; 3] = ["text", "sentence", "content"];
const SAMPLE_ROWS: usize = 100;
/// The number of bytes sampled from each Parquet or Arrow cell, enough to infer what its column holds.
const SAMPLE_BYTES: usize = 1 << 12;
/// The number of Parquet rows decoded at a time when they hold n-gram counts, which are short. Documents are decoded
/// one by one, since each may fill a page.
const COUNT_ROWS_AT_ONCE: usize = 256;
/// The byte that separates list items in a sampled Parquet or Arrow cell, and the cells in a record of n-gram counts.
const UNIT_SEPARATOR: u8 = b'\t';

#[derive(Debug)]
struct Columnar {
    /// The indexes of the Parquet or Arrow columns to read: the text column, or the n-gram's columns and then the
    /// count.
    columns: Vec<usize>,
    separators: Separators,
    /// The columns of the n-gram and its count, or `None` if the rows hold documents.
    counts: Option<CountColumns>,
    description: String,
}

/// Opens an input file with the Parquet or Arrow decoder, or returns `None` if it is in neither format.
fn open(source: &Source) -> Result<Option<Box<dyn ColumnarFile>>> {
    let Some(extent) = source.columnar() else { return Ok(None) };
    Ok(Some(match source.form {
        Form::Arrow => Box::new(arrow::ArrowFile::open(extent)?),
        _ => Box::new(parquet::ParquetFile::open(extent)?),
    }))
}

/// Returns the first [`SAMPLE_ROWS`] cells of a column, each truncated to [`SAMPLE_BYTES`].
fn first_cells(file: &dyn ColumnarFile, column: usize, separator: u8) -> Result<Vec<String>> {
    let mut cells = Vec::new();
    file.for_each_row(&[column], 1, &mut |row| {
        let mut cell = Vec::new();
        row.write_cell(0, &mut CellWriter::new(&mut cell, Separators::all(separator)))?;
        cells.push(String::from_utf8_lossy(&cell[..cell.len().min(SAMPLE_BYTES)]).into_owned());
        Ok(cells.len() < SAMPLE_ROWS)
    })?;
    Ok(cells)
}

pub(super) fn recognise(sample: &Sample) -> Recognised {
    if sample.reading.format == Format::Parquet && sample.source.form != Form::Parquet {
        return Err(Error::input("this is not Parquet"));
    }
    let Some(file) = open(sample.source)? else { return Ok(None) };
    let names: Vec<String> = file.columns().iter().map(|column| column.name.clone()).collect();
    let mut grid = Grid { names: Some(names.clone()), width: names.len(), ..Grid::default() };
    let selection = choose(&*file, &mut grid, sample.reading)?;

    let columns = selection.columns(grid.width);
    if let Some(&column) = columns.iter().find(|&&column| !file.columns()[column].is_readable) {
        return Err(Error::input(format!("the column {} holds neither text nor counts", grid.title(column))));
    }
    let (separators, counts) = match selection {
        Selection::Counts(counts) => (Separators::all(b' '), Some(counts.packed(columns.len()))),
        Selection::Text(column) if file.columns()[column].is_list => {
            let lists = first_cells(&*file, column, UNIT_SEPARATOR)?;
            let items: Vec<&str> = lists.iter().flat_map(|list| list.split(char::from(UNIT_SEPARATOR))).collect();
            (Separators::for_documents(&names[column], &names, &items), None)
        }
        Selection::Text(_) => (Separators::all(b'\n'), None),
    };
    Ok(Some(Box::new(Columnar { description: grid.describe(&columns), columns, separators, counts })))
}

/// Chooses the Parquet or Arrow columns that hold the text, or the n-grams and counts. Rows are sampled only if the
/// column names are not enough, since other columns may hold images or audio.
fn choose(file: &dyn ColumnarFile, grid: &mut Grid, reading: &Reading) -> Result<Selection> {
    let columns = file.columns();
    let is_one_string = matches!(columns, [ColumnInfo { is_string: true, .. }]);
    let is_text_name = |&column: &usize| TEXT_NAMES.contains(&&*columns[column].name.to_lowercase());
    match select(grid, reading, &TEXT_NAMES) {
        Ok(Selection::Counts(counts)) if counts.words.iter().any(is_text_name) => {}
        Ok(selection) => return Ok(selection),
        Err(_) if is_one_string && !reading.columns.is_given() => return Ok(Selection::Text(0)),
        Err(_) => {}
    }
    for (index, column) in columns.iter().enumerate() {
        let cells = if column.is_readable { first_cells(file, index, b' ')? } else { Vec::new() };
        grid.rows.resize(grid.rows.len().max(cells.len()), vec![String::new(); columns.len()]);
        for (row, cell) in grid.rows.iter_mut().zip(cells) {
            row[index] = cell;
        }
    }
    select(grid, reading, &TEXT_NAMES)
}

impl Columnar {
    /// Sends each Parquet or Arrow row to the parser threads as a text record: its document, or its cells with tabs
    /// between them.
    fn send_rows(&self, file: &dyn ColumnarFile, out: &mut ChunkSender) -> Result<()> {
        let rows_at_once = if self.counts.is_some() { COUNT_ROWS_AT_ONCE } else { 1 };
        let mut records = RecordBuffer::default();
        let mut line = 0;
        file.for_each_row(&self.columns, rows_at_once, &mut |row| {
            for index in 0..self.columns.len() {
                records.text.extend((index > 0).then_some(UNIT_SEPARATOR));
                let start = records.text.len();
                row.write_cell(index, &mut CellWriter::new(&mut records.text, self.separators))?;
                if self.counts.is_some() {
                    for byte in records.text[start..].iter_mut().filter(|byte| **byte == UNIT_SEPARATOR) {
                        *byte = b' ';
                    }
                }
            }
            line += 1;
            records.end_record(line, 0);
            records.send_if_full(out);
            Ok(out.is_open())
        })?;
        records.send(out);
        if let Some(warning) = file.warning() {
            out.warn(warning.to_owned());
        }
        Ok(())
    }
}

impl Cutter for &Columnar {
    fn cut(&mut self, source: &Source, out: &mut ChunkSender) -> Result<()> {
        let sent = open(source).and_then(|file| self.send_rows(&*file.expect("the source was recognised"), out));
        (out.meter)(source.bytes());
        source.unless_changed(sent.map_err(|error| error.at(&source.name)))
    }
}

impl Parser for Columnar {
    fn name(&self) -> &'static str {
        if self.counts.is_some() { "counts" } else { "text" }
    }

    fn columns(&self) -> Option<&str> {
        Some(&self.description)
    }

    fn content(&self) -> Content {
        if self.counts.is_some() { Content::Counts } else { Content::Text }
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(self)
    }

    fn parse(&self, record: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        let text = record.line.text();
        match &self.counts {
            Some(columns) => columns.push(&text.split(|&byte| byte == UNIT_SEPARATOR).collect::<Vec<_>>(), rows),
            None => push_document(text, reading, rows),
        }
    }

    fn document<'a>(&self, record: Record<'a>) -> Result<Option<Cow<'a, [u8]>>> {
        Ok(Some(record.line.text().into()))
    }
}
