//! Parquet, with either counts or documents in it. A line number is a row number.

mod bounded;
mod cells;

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use self::bounded::BoundedFile;
use crate::error::{Error, Result, printable};
use crate::options::{Format, Reading};
use crate::read::chunks::{Outlet, RecordBuffer};
use crate::read::cutting::Cutter;
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::Sample;
use crate::read::sentences::{list_separator, push_document};
use crate::read::sources::{Extent, Source};
use crate::read::tabular::{CountColumns, Grid, Selection, select};

const TEXT_NAMES: [&str; 3] = ["text", "sentence", "content"];
/// What writers call the levels that wrap the items of a list.
const LIST_LEVELS: [&str; 6] = ["list", "element", "item", "bag", "array", "array_element"];
const SAMPLE_ROWS: usize = 100;
/// Enough of a cell to tell what it holds.
const SAMPLE_BYTES: usize = 1 << 12;
/// Rows of counts are short, and are decoded this many at a time. A document may be a page of its own.
const COUNT_ROWS_AT_ONCE: usize = 256;
/// Stands between the items of a list in a sample, and between the cells of a row of counts.
const UNIT_SEPARATOR: u8 = b'\t';

type File = SerializedFileReader<BoundedFile>;

#[derive(Debug)]
struct Parquet {
    /// The columns that are read, the count last.
    leaves: Vec<usize>,
    /// What stands between the items of a list.
    separator: u8,
    /// `None` for documents.
    counts: Option<CountColumns>,
    description: String,
}

/// The library panics on some damaged files, and that is bad input like any other.
fn guarded<T>(read: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    let cause = match catch_unwind(AssertUnwindSafe(read)) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => printable(&error.to_string()),
        Err(_) => "its data cannot be decoded".to_owned(),
    };
    Err(Error::input(format!("the Parquet file is truncated or damaged ({cause})")).help("copy or download it again"))
}

fn open(extent: &Extent) -> Result<File> {
    guarded(|| File::new(BoundedFile(extent.clone())))
}

/// The dotted path of a column, without the levels that only make it a list.
fn column_name(column: &ColumnDescriptor) -> String {
    let is_list_level =
        |level: usize, part: &str| level > 0 && column.max_rep_level() > 0 && LIST_LEVELS.contains(&part);
    let parts = column.path().parts().iter().enumerate().filter(|(level, part)| !is_list_level(*level, part));
    parts.map(|(_, part)| part.as_str()).collect::<Vec<_>>().join(".")
}

/// The start of each of the first cells of a column.
fn first_cells(file: &File, leaf: usize, separator: u8) -> Result<Vec<String>> {
    let Some(index) = file.metadata().row_groups().iter().position(|group| group.num_rows() > 0) else {
        return Ok(Vec::new());
    };
    guarded(|| {
        let group = file.get_row_group(index)?;
        let mut cells = cells::open(&*group, leaf, 1)?;
        let mut next = |_| {
            let mut cell = Vec::new();
            cells.append_next(separator, &mut cell)?;
            Ok(String::from_utf8_lossy(&cell[..cell.len().min(SAMPLE_BYTES)]).into_owned())
        };
        (0..SAMPLE_ROWS.min(group.metadata().num_rows() as usize)).map(&mut next).collect()
    })
}

pub(super) fn recognise(sample: &Sample) -> Recognised {
    let Some(extent) = sample.source.seekable() else {
        return if sample.reading.format == Format::Parquet {
            Err(Error::input("this is not Parquet"))
        } else {
            Ok(None)
        };
    };
    let file = open(extent)?;
    let columns = file.metadata().file_metadata().schema_descr().columns();
    let names: Vec<String> = columns.iter().map(|column| column_name(column)).collect();
    let mut grid = Grid { names: Some(names), width: columns.len(), ..Grid::default() };
    let selection = choose(&file, &mut grid, sample.reading)?;

    let leaves = selection.columns(grid.width);
    if let Some(&leaf) = leaves.iter().find(|&&leaf| !cells::is_readable(&columns[leaf])) {
        return Err(Error::input(format!("the column {} holds neither text nor counts", grid.title(leaf))));
    }
    let (separator, counts) = match selection {
        Selection::Counts(counts) => (b' ', Some(counts.packed(leaves.len()))),
        Selection::Text(leaf) if columns[leaf].max_rep_level() > 0 => {
            let lists = first_cells(&file, leaf, UNIT_SEPARATOR)?;
            (list_separator(lists.iter().flat_map(|list| list.as_bytes().split(|&byte| byte == UNIT_SEPARATOR))), None)
        }
        Selection::Text(_) => (b'\n', None),
    };
    Ok(Some(Box::new(Parquet { description: grid.describe(&leaves), leaves, separator, counts })))
}

/// Other columns may hold pictures or sound, so rows are read only where the names are not enough.
fn choose(file: &File, grid: &mut Grid, reading: &Reading) -> Result<Selection> {
    let columns = file.metadata().file_metadata().schema_descr().columns();
    let is_one_string = matches!(columns, [only] if only.physical_type() == parquet::basic::Type::BYTE_ARRAY);
    let is_text_name = |leaf: &usize| TEXT_NAMES.contains(&&*column_name(&columns[*leaf]).to_lowercase());
    match select(grid, reading, &TEXT_NAMES) {
        Ok(Selection::Counts(counts)) if counts.words.iter().any(is_text_name) => {}
        Ok(selection) => return Ok(selection),
        Err(_) if is_one_string && !reading.columns.is_given() => return Ok(Selection::Text(0)),
        Err(_) => {}
    }
    for (leaf, column) in columns.iter().enumerate() {
        let cells = if cells::is_readable(column) { first_cells(file, leaf, b' ')? } else { Vec::new() };
        grid.rows.resize(grid.rows.len().max(cells.len()), vec![String::new(); columns.len()]);
        for (row, cell) in grid.rows.iter_mut().zip(cells) {
            row[leaf] = cell;
        }
    }
    select(grid, reading, &TEXT_NAMES)
}

impl Parquet {
    /// Makes a record of each row: its document, or its cells with tabs between them.
    fn send_rows(&self, file: &File, out: &mut Outlet) -> Result<(), ParquetError> {
        let rows_at_once = if self.counts.is_some() { COUNT_ROWS_AT_ONCE } else { 1 };
        let mut records = RecordBuffer::default();
        let mut line = 0;
        for index in 0..file.num_row_groups() {
            let group = file.get_row_group(index)?;
            let open = |&leaf: &usize| cells::open(&*group, leaf, rows_at_once);
            let mut columns = self.leaves.iter().map(open).collect::<Result<Vec<_>, _>>()?;
            for _ in 0..group.metadata().num_rows() {
                line += 1;
                self.append_row(&mut columns, &mut records.text)?;
                records.end_record(line, 0);
                records.send_if_full(out);
                if !out.is_open() {
                    return Ok(());
                }
            }
        }
        records.send(out);
        Ok(())
    }

    fn append_row(&self, columns: &mut [Box<dyn cells::Cells>], text: &mut Vec<u8>) -> Result<(), ParquetError> {
        for (index, column) in columns.iter_mut().enumerate() {
            text.extend((index > 0).then_some(UNIT_SEPARATOR));
            let start = text.len();
            column.append_next(self.separator, text)?;
            if self.counts.is_some() {
                for byte in text[start..].iter_mut().filter(|byte| **byte == UNIT_SEPARATOR) {
                    *byte = b' ';
                }
            }
        }
        Ok(())
    }
}

impl Cutter for &Parquet {
    fn cut(&mut self, source: &Source, out: &mut Outlet) -> Result<()> {
        let extent = source.seekable().expect("nothing else is recognised");
        let sent = open(extent).and_then(|file| guarded(|| self.send_rows(&file, out)));
        (out.meter)(source.bytes());
        source.unless_changed(sent.map_err(|error| error.at(&source.name)))
    }
}

impl Parser for Parquet {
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
