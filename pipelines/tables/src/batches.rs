//! Collects rows into record batches, computing only the columns that a query reads.

use std::fmt::Write;
use std::io;
use std::sync::Arc;

use arrow_array::builder::{Float32Builder, Float64Builder, ListBuilder, StringBuilder, UInt8Builder, UInt64Builder};
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, Field, Schema, SchemaRef};

/// The maximum number of rows in a record batch from a table scan, which equals DataFusion's default.
const BATCH_ROWS: usize = 8192;
/// The bytes of text at which a table scan emits a record batch before it has its full number of rows. It is far below
/// the 2 GiB that an Arrow string column can hold.
const BATCH_TEXT_BYTES: usize = 1 << 26;

/// Returns a non-nullable field.
pub(crate) fn required(name: impl Into<String>, kind: DataType) -> Field {
    Field::new(name, kind, false)
}

pub(crate) fn nullable(name: impl Into<String>, kind: DataType) -> Field {
    Field::new(name, kind, true)
}

pub(crate) fn schema(fields: impl IntoIterator<Item = Field>) -> SchemaRef {
    Arc::new(Schema::new(Vec::from_iter(fields)))
}

/// The value of one column in one row of a SQL table, before it is appended to an Arrow array.
#[derive(Clone, Copy)]
pub(crate) enum Cell<'a> {
    Null,
    Order(usize),
    Count(u64),
    Weight(f32),
    Score(f64),
    Vector(&'a [f32]),
    Text(&'a str),
    /// A text value given as separate words, such as those of an n-gram. They are joined with spaces in the output
    /// column.
    Words(&'a [&'a str]),
}

/// The Arrow array builder for one output column of a table scan, with a variant for each data type.
enum Column {
    Orders(UInt8Builder),
    Counts(UInt64Builder),
    Weights(Float32Builder),
    Scores(Float64Builder),
    Vectors(ListBuilder<Float32Builder>),
    Texts(StringBuilder),
}

impl Column {
    fn new(kind: &DataType) -> Self {
        match kind {
            DataType::UInt8 => Self::Orders(UInt8Builder::new()),
            DataType::UInt64 => Self::Counts(UInt64Builder::new()),
            DataType::Float32 => Self::Weights(Float32Builder::new()),
            DataType::Float64 => Self::Scores(Float64Builder::new()),
            DataType::List(_) => Self::Vectors(ListBuilder::new(Float32Builder::new())),
            _ => Self::Texts(StringBuilder::new()),
        }
    }

    #[inline(always)]
    fn push(&mut self, cell: Cell) {
        match (self, cell) {
            (Self::Orders(column), Cell::Order(order)) => column.append_value(order as u8),
            (Self::Counts(column), Cell::Count(count)) => column.append_value(count),
            (Self::Weights(column), Cell::Weight(weight)) => column.append_value(weight),
            (Self::Scores(column), Cell::Score(score)) => column.append_value(score),
            (Self::Vectors(column), Cell::Vector(values)) => {
                column.values().append_slice(values);
                column.append(true);
            }
            (Self::Texts(column), Cell::Text(text)) => column.append_value(text),
            (Self::Texts(column), Cell::Words([before @ .., last])) => {
                // Writing to a builder cannot fail.
                let _ = before.iter().flat_map(|word| [word, " "]).try_for_each(|text| column.write_str(text));
                column.append_value(last);
            }
            (Self::Texts(column), Cell::Words([])) => column.append_value(""),
            (Self::Orders(column), _) => column.append_null(),
            (Self::Counts(column), _) => column.append_null(),
            (Self::Weights(column), _) => column.append_null(),
            (Self::Scores(column), _) => column.append_null(),
            (Self::Vectors(column), _) => column.append_null(),
            (Self::Texts(column), _) => column.append_null(),
        }
    }

    #[inline(always)]
    fn text_bytes(&self) -> usize {
        if let Self::Texts(column) = self { column.values_slice().len() } else { 0 }
    }

    fn finish(&mut self) -> ArrayRef {
        match self {
            Self::Orders(column) => Arc::new(column.finish()),
            Self::Counts(column) => Arc::new(column.finish()),
            Self::Weights(column) => Arc::new(column.finish()),
            Self::Scores(column) => Arc::new(column.finish()),
            Self::Vectors(column) => Arc::new(column.finish()),
            Self::Texts(column) => Arc::new(column.finish()),
        }
    }
}

/// Collects a scan's rows into record batches, and passes each to a callback. Once no more rows are wanted, adding a
/// row returns an error, which stops the scan.
pub struct BatchBuilder<'a> {
    schema: SchemaRef,
    /// An Arrow array builder for each column that the query reads, with the column's index in the table's schema.
    columns: Vec<(usize, Column)>,
    rows: usize,
    /// How many more rows the table scan may emit before it reaches the query's limit. It is 0 once the consumer has
    /// stopped.
    remaining_rows: usize,
    /// The callback that receives each finished record batch, and returns `false` to stop the table scan.
    emit: &'a mut dyn FnMut(RecordBatch) -> bool,
}

impl<'a> BatchBuilder<'a> {
    pub(crate) fn new(
        table: &Schema,
        columns: &[usize],
        limit: Option<usize>,
        emit: &'a mut dyn FnMut(RecordBatch) -> bool,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            schema: Arc::new(table.project(columns)?),
            columns: columns.iter().map(|&index| (index, Column::new(table.field(index).data_type()))).collect(),
            rows: 0,
            remaining_rows: limit.unwrap_or(usize::MAX),
            emit,
        })
    }

    /// Returns whether the query reads the table's column with this index.
    pub(crate) fn reads(&self, column: usize) -> bool {
        self.columns.iter().any(|&(index, _)| index == column)
    }

    /// Adds a row to the record batch being built, and emits the batch if it is full. The closure `cell` is called with
    /// the index of each column that the query reads, and returns its value.
    #[inline(always)]
    pub(crate) fn push<'c>(&mut self, cell: impl Fn(usize) -> Cell<'c>) -> io::Result<()> {
        let mut text_bytes = 0;
        for (index, column) in &mut self.columns {
            column.push(cell(*index));
            text_bytes += column.text_bytes();
        }
        self.rows += 1;
        if self.rows < BATCH_ROWS.min(self.remaining_rows) && text_bytes < BATCH_TEXT_BYTES {
            Ok(())
        } else {
            self.flush()
        }
    }

    /// Emits a ready-made record batch with all of a table's columns as scan output, keeping only the columns that the
    /// query reads.
    pub(crate) fn push_batch(&mut self, batch: &RecordBatch) -> io::Result<()> {
        self.send(self.columns.iter().map(|&(index, _)| batch.column(index).clone()).collect(), batch.num_rows())
    }

    pub(crate) fn flush(&mut self) -> io::Result<()> {
        if self.rows == 0 {
            return Ok(());
        }
        let arrays = self.columns.iter_mut().map(|(_, column)| column.finish()).collect();
        let rows = std::mem::take(&mut self.rows);
        self.send(arrays, rows)
    }

    fn send(&mut self, arrays: Vec<ArrayRef>, rows: usize) -> io::Result<()> {
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch =
            RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options).map_err(io::Error::other)?;
        let rows = rows.min(self.remaining_rows);
        if rows > 0 {
            let wants_more = (self.emit)(batch.slice(0, rows));
            self.remaining_rows = if wants_more { self.remaining_rows - rows } else { 0 };
        }
        if self.is_done() { Err(io::ErrorKind::Interrupted.into()) } else { Ok(()) }
    }

    /// Returns whether a table scan should stop, because it has reached its row limit or its consumer wants no more
    /// rows.
    pub(crate) fn is_done(&self) -> bool {
        self.remaining_rows == 0
    }
}
