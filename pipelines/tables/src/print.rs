//! Prints query results as an aligned table, CSV or JSON Lines.

use std::borrow::Cow;
use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_cast::pretty::pretty_format_batches_with_schema;
use arrow_json::writer::LineDelimited;
use arrow_schema::{Field, Schema, SchemaRef};

/// The number of result rows to buffer in order to align the columns of a printed table. A longer result is printed as
/// several tables.
const TABLE_ROWS: usize = 100_000;

/// The format in which query results are printed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputFormat {
    Table,
    Csv,
    Json,
}

impl OutputFormat {
    pub const ALL: &[Self] = &[Self::Table, Self::Csv, Self::Json];

    pub fn name(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::Csv => "csv",
            Self::Json => "json",
        }
    }
}

/// How CSV output treats text that a spreadsheet would run as a formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Formulas {
    Kept,
    /// CSV text that a spreadsheet would run as a formula is prefixed with an apostrophe.
    Escaped,
}

/// Prints the record batches of one SQL result as an aligned table, CSV or JSON Lines. Call [`Self::finish`] after the
/// last batch.
pub struct Printer<W> {
    format: OutputFormat,
    formulas: Formulas,
    schema: SchemaRef,
    out: W,
    /// The result rows that are held back until they can be printed as one table with aligned columns.
    buffered: Vec<RecordBatch>,
    has_printed: bool,
}

/// Escapes control characters other than newlines, so that the data cannot send commands to the terminal.
fn escape_controls(text: &str) -> Cow<'_, str> {
    let is_control = |character: char| character.is_control() && character != '\n';
    if !text.contains(is_control) {
        return text.into();
    }
    text.chars()
        .map(|character| if is_control(character) { character.escape_default().to_string() } else { character.into() })
        .collect()
}

fn escape_formula(text: &str) -> Cow<'_, str> {
    let is_formula = text.starts_with(['\t', '\r', '\n'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula { format!("'{text}").into() } else { text.into() }
}

type Escape = fn(&str) -> Cow<'_, str>;

/// Returns a copy of a record batch for printing, with the function `escape` applied to the column names and to all
/// non-numeric cells. Non-numeric columns become strings.
fn escape_batch(batch: &RecordBatch, escape: Escape) -> Result<RecordBatch> {
    let columns = batch.columns().iter().map(|column| escape_column(column, escape)).collect::<Result<Vec<_>>>()?;
    let fields = batch.schema_ref().fields().iter().zip(&columns);
    let fields: Vec<_> =
        fields.map(|(field, column)| Field::new(escape(field.name()), column.data_type().clone(), true)).collect();
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), columns)?)
}

fn escape_column(column: &ArrayRef, escape: Escape) -> Result<ArrayRef> {
    if column.data_type().is_numeric() {
        return Ok(column.clone());
    }
    let cells = ArrayFormatter::try_new(column, &FormatOptions::new())?;
    let nulls = column.logical_nulls();
    let cell = |row: usize| {
        let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        is_valid.then(|| cells.value(row).try_to_string().map(|text| escape(&text).into_owned())).transpose()
    };
    let texts: StringArray = (0..column.len()).map(cell).collect::<Result<_, _>>()?;
    Ok(Arc::new(texts))
}

impl<W: Write> Printer<W> {
    pub fn new(format: OutputFormat, formulas: Formulas, schema: SchemaRef, out: W) -> Self {
        Self { format, formulas, schema, out, buffered: Vec::new(), has_printed: false }
    }

    pub fn print(&mut self, batch: &RecordBatch) -> Result<()> {
        // Statements such as CREATE VIEW have no result.
        if self.schema.fields().is_empty() {
            return Ok(());
        }
        // Format into memory first, so that a closed pipe surfaces as a plain I/O error.
        let text = match self.format {
            OutputFormat::Table => return self.add_to_table(batch),
            OutputFormat::Csv => self.csv(batch)?,
            OutputFormat::Json => json(batch)?,
        };
        self.has_printed = true;
        Ok(self.out.write_all(&text)?)
    }

    fn csv(&self, batch: &RecordBatch) -> Result<Vec<u8>> {
        let has_nested = batch.columns().iter().any(|column| column.data_type().is_nested());
        let batch = match self.formulas {
            Formulas::Escaped => escape_batch(batch, escape_formula)?,
            // The writer takes lists and structs only as text.
            Formulas::Kept if has_nested => escape_batch(batch, |text| text.into())?,
            Formulas::Kept => batch.clone(),
        };
        let mut writer = arrow_csv::WriterBuilder::new().with_header(!self.has_printed).build(Vec::new());
        writer.write(&batch)?;
        Ok(writer.into_inner())
    }

    fn add_to_table(&mut self, batch: &RecordBatch) -> Result<()> {
        self.buffered.push(escape_batch(batch, escape_controls)?);
        let rows: usize = self.buffered.iter().map(RecordBatch::num_rows).sum();
        if rows >= TABLE_ROWS { self.print_table() } else { Ok(()) }
    }

    fn print_table(&mut self) -> Result<()> {
        let batches = std::mem::take(&mut self.buffered);
        let Some(first) = batches.first() else { return Ok(()) };
        self.has_printed = true;
        Ok(writeln!(self.out, "{}", table(first.schema(), &batches)?)?)
    }

    /// Ends the printing of a SQL result: writes any buffered rows and flushes the output. An empty result still gets
    /// its header in the table and CSV formats.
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
    // JSON keys must be unique, but a join of two versions repeats every column name. So number the duplicates.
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
