//! Parquet input, rendered as the lines of a count file or of text. A line number is a row number.

mod bounded;

use std::fs::File;
use std::io::{self, BufRead, Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_cast::cast;
use arrow_schema::{ArrowError, DataType};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};

use self::bounded::{BoundedFile, check_dictionary};
use super::counts::parse_row;
use crate::error::{Error, Result};
use crate::options::{Format, Reading};
use crate::read::chunks::{Cutter, LineCutter, Outlet, cut_reader};
use crate::read::header::{Header, describe_columns, header};
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::Sample;
use crate::read::sentences::push_line;
use crate::read::sources::{Source, Stream};

/// The names of the columns that are read.
#[derive(Debug)]
struct Columns {
    words: Vec<String>,
    count: Option<String>,
    description: String,
}

/// The byte after the magic starts a page header or the footer, and is no letter.
fn has_magic(head: &[u8]) -> bool {
    head.starts_with(b"PAR1") && head.get(4).is_some_and(|&byte| byte < b' ' && !byte.is_ascii_whitespace())
}

pub(super) fn recognise(sample: &Sample) -> Recognised {
    let format = sample.reading.format;
    if format != Format::Parquet && !has_magic(sample.head) {
        return Ok(None);
    }
    let Some(path) = sample.source.path() else {
        let error = Error::input("this is Parquet or zip within a pipe or another archive");
        return Err(error.help("save it as a file of its own first"));
    };
    Ok(Some(Box::new(columns(path, format)?)))
}

impl Parser for Columns {
    fn name(&self) -> &'static str {
        if self.count.is_some() { "counts" } else { "text" }
    }

    fn columns(&self) -> Option<&str> {
        Some(&self.description)
    }

    fn content(&self) -> Content {
        if self.count.is_some() { Content::Counts } else { Content::Text }
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(self)
    }

    fn parse(&self, record: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        if self.count.is_some() { parse_row(record.line, rows) } else { push_line(record.line, reading, rows) }
    }
}

impl Cutter for &Columns {
    fn cut(&mut self, source: &Source, out: &mut Outlet) -> Result<()> {
        let path = source.path().expect("only a file is recognised");
        let mut stream = lines(path, self).map_err(|error| error.at(&source.name))?;
        let mut cutter = LineCutter { header_lines: 0 };
        let cut = cut_reader(&source.name, &mut stream, out, |block| Ok(cutter.cut_block(block)));
        (out.meter)(source.bytes);
        source.unless_changed(cut)
    }
}

/// The Parquet library panics on some damaged files, and that is bad input like any other.
fn guarded<T, E: ToString>(read: impl FnOnce() -> Result<T, E>) -> Result<T, String> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(read));
    outcome.map_err(|_| "the Parquet data is damaged".to_owned())?.map_err(|error| error.to_string())
}

fn builder(path: &Path) -> Result<ParquetRecordBatchReaderBuilder<BoundedFile>> {
    let file = File::open(path).map_err(Error::input)?;
    // Columns are read as text, so the writer's own Arrow types would add nothing.
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    guarded(|| ParquetRecordBatchReaderBuilder::try_new_with_options(BoundedFile(file), options))
        .map_err(|error| Error::input(format!("not Parquet, or truncated ({error})")))
}

fn columns(path: &Path, format: Format) -> Result<Columns> {
    let schema = builder(path)?.schema().clone();
    let names: Vec<&String> = schema.fields().iter().map(|field| field.name()).collect();
    let named = names.iter().position(|name| ["text", "sentence", "content"].contains(&name.to_lowercase().as_str()));
    let text = named.or((names.len() == 1 && !schema.field(0).data_type().is_numeric()).then_some(0));
    let (words, count, description) = match (if format == Format::Text { None } else { header(&names)? }, text) {
        (Some(Header { words, count, description }), _) => (words, Some(count), description),
        (None, Some(text)) => (vec![text], None, describe_columns(&names, &[text])),
        (None, None) => {
            return Err(Error::input(format!("cannot tell what to read from the columns {names:?}"))
                .help("name them gram and count, or text"));
        }
    };
    if let Some(field) =
        words.iter().chain(&count).map(|&index| schema.field(index)).find(|field| field.data_type().is_nested())
    {
        return Err(Error::input(format!("the column {:?} is nested", field.name()))
            .help("store an n-gram or a text as one string"));
    }
    Ok(Columns {
        words: words.iter().map(|&index| names[index].clone()).collect(),
        count: count.map(|index| names[index].clone()),
        description,
    })
}

fn lines<'a>(path: &Path, columns: &'a Columns) -> Result<Stream<'a>> {
    let builder = builder(path)?;
    let wanted = columns.words.iter().chain(&columns.count).map(|name| builder.schema().index_of(name));
    let projection = ProjectionMask::roots(builder.parquet_schema(), wanted.collect::<Result<Vec<_>, _>>()?);
    let file = Arc::new(BoundedFile(File::open(path)?));
    let chunks = builder.metadata().row_groups().iter().flat_map(|group| group.columns().iter().enumerate());
    let mut chunks = chunks.filter(|&(leaf, _)| projection.leaf_included(leaf));
    guarded(|| chunks.try_for_each(|(_, column)| check_dictionary(&file, column))).map_err(Error::input)?;
    Ok(Box::new(Lines {
        batches: guarded(|| builder.with_projection(projection).build()).map_err(Error::input)?,
        columns,
        text: Cursor::default(),
    }))
}

struct Lines<'a> {
    batches: ParquetRecordBatchReader,
    columns: &'a Columns,
    text: Cursor<Vec<u8>>,
}

fn render(batch: &RecordBatch, columns: &Columns) -> Result<Vec<u8>, ArrowError> {
    let as_bytes = |name: &String| {
        let column = batch.column(batch.schema().index_of(name)?);
        // Bytes stay as they are, so that the parser can report those that are not UTF-8.
        let is_binary = matches!(column.data_type(), DataType::Binary | DataType::LargeBinary | DataType::BinaryView);
        let text = if is_binary { column } else { &cast(column, &DataType::LargeUtf8)? };
        cast(text, &DataType::LargeBinary)
    };
    let arrays: Vec<_> = columns.words.iter().chain(&columns.count).map(as_bytes).collect::<Result<_, _>>()?;
    let mut text = Vec::new();
    for row in 0..batch.num_rows() {
        let cell = |index: usize| {
            if arrays[index].is_valid(row) { arrays[index].as_binary::<i64>().value(row).trim_ascii() } else { &[] }
        };
        // A row that lacks its count, or a word before another, gets a count that the parser refuses.
        let has_gap = (1..columns.words.len()).any(|index| cell(index - 1).is_empty() && !cell(index).is_empty());
        for index in 0..arrays.len() {
            let start = text.len();
            text.extend_from_slice(if index == columns.words.len() && (has_gap || cell(index).is_empty()) {
                b"NULL"
            } else {
                cell(index)
            });
            // A line break in text starts a new sentence, but in an n-gram it only separates words.
            if columns.count.is_some() {
                text[start..].iter_mut().filter(|byte| **byte == b'\n').for_each(|byte| *byte = b' ');
            }
            text.push(if index + 1 == arrays.len() { b'\n' } else { b'\t' });
        }
    }
    Ok(text)
}

impl Read for Lines<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut next = || self.batches.next().map(|batch| render(&batch?, self.columns)).transpose();
        while self.text.fill_buf()?.is_empty()
            && let Some(text) = guarded(&mut next).map_err(io::Error::other)?
        {
            self.text = Cursor::new(text);
        }
        self.text.read(out)
    }
}
