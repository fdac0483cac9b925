//! The rows of a result as a table, CSV or JSON.

use std::borrow::Cow;
use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_cast::pretty::pretty_format_batches_with_schema;
use arrow_json::writer::LineDelimited;
use arrow_schema::{DataType, Field, Schema, SchemaRef};

/// A table needs its rows before it can align them, so a long result is printed as several.
const TABLE_ROWS: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Table,
    Csv,
    Json,
}

impl Form {
    pub const ALL: &[Self] = &[Self::Table, Self::Csv, Self::Json];

    pub fn name(self) -> &'static str {
        ["table", "csv", "json"][self as usize]
    }
}

pub struct Printer<W> {
    form: Form,
    is_spreadsheet_safe: bool,
    schema: SchemaRef,
    out: W,
    waiting: Vec<RecordBatch>,
    has_printed: bool,
}

/// Keeps a token from being read as a command to the terminal.
fn without_controls(text: &str) -> Cow<'_, str> {
    let is_control = |letter: char| letter.is_control() && letter != '\n';
    if !text.contains(is_control) {
        return text.into();
    }
    text.chars()
        .map(|letter| if is_control(letter) { letter.escape_default().to_string() } else { letter.into() })
        .collect()
}

fn without_formula(text: &str) -> Cow<'_, str> {
    let is_formula = text.starts_with(['\t', '\r', '\n'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula { format!("'{text}").into() } else { text.into() }
}

/// Passes the column names and all cells but numbers through `clean`, which makes those columns text.
fn cleaned(batch: &RecordBatch, clean: fn(&str) -> Cow<'_, str>) -> Result<RecordBatch> {
    let column = |column: &ArrayRef| {
        if column.data_type().is_numeric() {
            return Ok(column.clone());
        }
        let (cells, nulls) = (ArrayFormatter::try_new(column, &FormatOptions::new())?, column.logical_nulls());
        let cell = |row: usize| {
            let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            is_valid.then(|| cells.value(row).try_to_string().map(|text| clean(&text).into_owned())).transpose()
        };
        anyhow::Ok(Arc::new((0..column.len()).map(cell).collect::<Result<StringArray, _>>()?) as ArrayRef)
    };
    let columns = batch.columns().iter().map(column).collect::<Result<Vec<_>>>()?;
    let fields = batch.schema_ref().fields().iter().zip(&columns);
    let fields: Vec<_> =
        fields.map(|(field, column)| Field::new(clean(field.name()), column.data_type().clone(), true)).collect();
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), columns)?)
}

impl<W: Write> Printer<W> {
    pub fn new(form: Form, is_spreadsheet_safe: bool, schema: SchemaRef, out: W) -> Self {
        Self { form, is_spreadsheet_safe, schema, out, waiting: Vec::new(), has_printed: false }
    }

    pub fn print(&mut self, batch: &RecordBatch) -> Result<()> {
        // Statements such as CREATE VIEW have no result.
        if self.schema.fields().is_empty() {
            return Ok(());
        }
        if self.form == Form::Table {
            self.waiting.push(cleaned(batch, without_controls)?);
            let is_long = self.waiting.iter().map(RecordBatch::num_rows).sum::<usize>() >= TABLE_ROWS;
            return if is_long { self.print_table() } else { Ok(()) };
        }
        // Formatting into memory keeps a closed pipe the plain error that it is.
        let text = if self.form == Form::Csv { self.csv(batch)? } else { json(batch)? };
        self.has_printed = true;
        Ok(self.out.write_all(&text)?)
    }

    fn csv(&self, batch: &RecordBatch) -> Result<Vec<u8>> {
        let is_nested = |kind: &DataType| kind.is_nested();
        let batch = match self.is_spreadsheet_safe {
            true => cleaned(batch, without_formula)?,
            false if batch.columns().iter().any(|column| is_nested(column.data_type())) => {
                cleaned(batch, |text| text.into())?
            }
            false => batch.clone(),
        };
        csv(&batch, !self.has_printed)
    }

    fn print_table(&mut self) -> Result<()> {
        let batches = std::mem::take(&mut self.waiting);
        let Some(first) = batches.first() else { return Ok(()) };
        self.has_printed = true;
        Ok(writeln!(self.out, "{}", table(first.schema(), &batches)?)?)
    }

    /// A result without rows still has its header.
    pub fn finish(mut self) -> Result<()> {
        if !self.has_printed {
            self.print(&RecordBatch::new_empty(self.schema.clone()))?;
        }
        self.print_table()?;
        Ok(self.out.flush()?)
    }
}

fn table(schema: SchemaRef, batches: &[RecordBatch]) -> Result<String> {
    Ok(pretty_format_batches_with_schema(schema, batches)?.to_string())
}

fn csv(batch: &RecordBatch, has_header: bool) -> Result<Vec<u8>> {
    let mut writer = arrow_csv::WriterBuilder::new().with_header(has_header).build(Vec::new());
    writer.write(batch)?;
    Ok(writer.into_inner())
}

fn json(batch: &RecordBatch) -> Result<Vec<u8>> {
    // An object has one value for each name, and a join of two versions repeats them all.
    let mut fields: Vec<Field> = Vec::new();
    for field in batch.schema_ref().fields() {
        let mut names =
            std::iter::once(field.name().clone()).chain((2..).map(|number| format!("{}_{number}", field.name())));
        let name = names.find(|name| fields.iter().all(|taken| taken.name() != name)).unwrap_or_default();
        fields.push(Field::clone(field).with_name(name));
    }
    let mut writer = arrow_json::WriterBuilder::new().with_explicit_nulls(true).build::<_, LineDelimited>(Vec::new());
    writer.write(&RecordBatch::try_new(Arc::new(Schema::new(fields)), batch.columns().to_vec())?)?;
    writer.finish()?;
    Ok(writer.into_inner())
}
