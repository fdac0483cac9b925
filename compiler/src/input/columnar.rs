//! Parquet input, rendered as the lines of a count file or of text. A line number is a row number.

use std::fs::File;
use std::io::{self, BufRead, Cursor, Read};
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_cast::cast;
use arrow_schema::{ArrowError, DataType};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};

use super::decode::Stream;
use crate::error::{Error, Result};
use crate::parse::table::{Header, header};

/// The names of the columns that are read.
pub(super) struct Columns {
    words: Vec<String>,
    pub(super) count: Option<String>,
}

fn builder(path: &Path) -> Result<ParquetRecordBatchReaderBuilder<File>> {
    let file = File::open(path).map_err(Error::new)?;
    ParquetRecordBatchReaderBuilder::try_new(file)
        .map_err(|error| Error::new(format!("not Parquet, or truncated ({error})")))
}

pub(super) fn columns(path: &Path) -> Result<Columns> {
    let schema = builder(path)?.schema().clone();
    let names: Vec<&String> = schema.fields().iter().map(|field| field.name()).collect();
    if let Some(Header { words, count }) = header(&names) {
        return Ok(Columns {
            words: words.iter().map(|&index| names[index].clone()).collect(),
            count: Some(names[count].clone()),
        });
    }
    let named = names.iter().find(|name| ["text", "sentence", "content"].contains(&name.to_lowercase().as_str()));
    let only = names.first().filter(|_| names.len() == 1 && !schema.field(0).data_type().is_numeric());
    match named.or(only) {
        Some(&name) => Ok(Columns { words: vec![name.clone()], count: None }),
        None => Err(Error::new(format!("cannot tell what to read from the columns {names:?}"))
            .help("name them gram and count, or text")),
    }
}

pub(super) fn lines<'a>(path: &Path, columns: &'a Columns) -> Result<Stream<'a>> {
    let builder = builder(path)?;
    let wanted = columns.words.iter().chain(&columns.count).map(|name| builder.schema().index_of(name));
    let projection = ProjectionMask::roots(builder.parquet_schema(), wanted.collect::<Result<Vec<_>, _>>()?);
    Ok(Box::new(Lines { batches: builder.with_projection(projection).build()?, columns, text: Cursor::default() }))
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
        let text = if column.data_type().is_numeric() { &cast(column, &DataType::Utf8)? } else { column };
        cast(text, &DataType::LargeBinary)
    };
    let arrays: Vec<_> = columns.words.iter().chain(&columns.count).map(as_bytes).collect::<Result<_, _>>()?;
    let mut text = Vec::new();
    for row in 0..batch.num_rows() {
        for (array, index) in arrays.iter().zip(0..) {
            let start = text.len();
            match array.is_valid(row) {
                true => text.extend_from_slice(array.as_binary::<i64>().value(row)),
                false if index == columns.words.len() => text.extend_from_slice(b"NULL"),
                false => {}
            }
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
        while self.text.fill_buf()?.is_empty()
            && let Some(batch) = self.batches.next()
        {
            self.text = Cursor::new(batch.and_then(|batch| render(&batch, self.columns)).map_err(io::Error::other)?);
        }
        self.text.read(out)
    }
}
