//! The rows of a result as a table, CSV or JSON.

use std::borrow::Cow;
use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_cast::pretty::pretty_format_batches_with_schema;
use arrow_json::writer::LineDelimited;
use arrow_schema::{Field, Schema, SchemaRef};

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
        match self {
            Self::Table => "table",
            Self::Csv => "csv",
            Self::Json => "json",
        }
    }
}

/// What CSV does with text that a spreadsheet would run as a formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Formulas {
    Kept,
    /// It gets an apostrophe before it.
    Escaped,
}

pub struct Printer<W> {
    form: Form,
    formulas: Formulas,
    schema: SchemaRef,
    out: W,
    /// The rows of a table that is yet to be aligned.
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

type Clean = fn(&str) -> Cow<'_, str>;

/// Passes the column names and all cells but numbers through `clean`, which makes those columns text.
fn cleaned(batch: &RecordBatch, clean: Clean) -> Result<RecordBatch> {
    let columns = batch.columns().iter().map(|column| cleaned_column(column, clean)).collect::<Result<Vec<_>>>()?;
    let fields = batch.schema_ref().fields().iter().zip(&columns);
    let fields: Vec<_> =
        fields.map(|(field, column)| Field::new(clean(field.name()), column.data_type().clone(), true)).collect();
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), columns)?)
}

fn cleaned_column(column: &ArrayRef, clean: Clean) -> Result<ArrayRef> {
    if column.data_type().is_numeric() {
        return Ok(column.clone());
    }
    let cells = ArrayFormatter::try_new(column, &FormatOptions::new())?;
    let nulls = column.logical_nulls();
    let cell = |row: usize| {
        let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        is_valid.then(|| cells.value(row).try_to_string().map(|text| clean(&text).into_owned())).transpose()
    };
    let texts: StringArray = (0..column.len()).map(cell).collect::<Result<_, _>>()?;
    Ok(Arc::new(texts))
}

impl<W: Write> Printer<W> {
    pub fn new(form: Form, formulas: Formulas, schema: SchemaRef, out: W) -> Self {
        Self { form, formulas, schema, out, waiting: Vec::new(), has_printed: false }
    }

    pub fn print(&mut self, batch: &RecordBatch) -> Result<()> {
        // Statements such as CREATE VIEW have no result.
        if self.schema.fields().is_empty() {
            return Ok(());
        }
        // Formatting into memory keeps a closed pipe the plain error that it is.
        let text = match self.form {
            Form::Table => return self.add_to_table(batch),
            Form::Csv => self.csv(batch)?,
            Form::Json => json(batch)?,
        };
        self.has_printed = true;
        Ok(self.out.write_all(&text)?)
    }

    fn csv(&self, batch: &RecordBatch) -> Result<Vec<u8>> {
        let has_nested = batch.columns().iter().any(|column| column.data_type().is_nested());
        let batch = match self.formulas {
            Formulas::Escaped => cleaned(batch, without_formula)?,
            // The writer takes lists and structs only as text.
            Formulas::Kept if has_nested => cleaned(batch, |text| text.into())?,
            Formulas::Kept => batch.clone(),
        };
        let mut writer = arrow_csv::WriterBuilder::new().with_header(!self.has_printed).build(Vec::new());
        writer.write(&batch)?;
        Ok(writer.into_inner())
    }

    fn add_to_table(&mut self, batch: &RecordBatch) -> Result<()> {
        self.waiting.push(cleaned(batch, without_controls)?);
        let rows: usize = self.waiting.iter().map(RecordBatch::num_rows).sum();
        if rows >= TABLE_ROWS { self.print_table() } else { Ok(()) }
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

fn json(batch: &RecordBatch) -> Result<Vec<u8>> {
    // An object has one value for each name, and a join of two versions repeats them all.
    let mut fields: Vec<Field> = Vec::new();
    for field in batch.schema_ref().fields() {
        let numbered = (2..).map(|number| format!("{}_{number}", field.name()));
        let mut names = std::iter::once(field.name().clone()).chain(numbered);
        let name = names.find(|name| fields.iter().all(|taken| taken.name() != name)).unwrap_or_default();
        fields.push(Field::clone(field).with_name(name));
    }
    let mut writer = arrow_json::WriterBuilder::new().with_explicit_nulls(true).build::<_, LineDelimited>(Vec::new());
    writer.write(&RecordBatch::try_new(Arc::new(Schema::new(fields)), batch.columns().to_vec())?)?;
    writer.finish()?;
    Ok(writer.into_inner())
}
