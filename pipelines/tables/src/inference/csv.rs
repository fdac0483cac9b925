//! Schema inference for CSV files.

use std::io::Read;

use anyhow::{Result, ensure};
use arrow_csv::reader::Format;
use arrow_schema::{DataType, Field, Schema};

use super::SchemaInference;

/// Infers one Arrow schema from all records of several CSV files, which must have their columns in the same order.
pub struct CsvInference {
    format: Format,
    columns: Vec<Field>,
}

impl CsvInference {
    pub fn new(format: Format) -> Self {
        Self { format, columns: Vec::new() }
    }
}

/// Returns an Arrow type for a CSV column that was inferred as `a` in one file and as `b` in another, which can hold
/// the values of both.
fn common_type(a: &DataType, b: &DataType) -> DataType {
    use DataType::{Date32, Float64, Int64, Null, Timestamp, Utf8};
    match (a, b) {
        _ if a == b => a.clone(),
        (Null, other) | (other, Null) => other.clone(),
        (Int64, Float64) | (Float64, Int64) => Float64,
        (Date32, time @ Timestamp(..)) | (time @ Timestamp(..), Date32) => time.clone(),
        (Timestamp(a, None), Timestamp(b, None)) => Timestamp(*a.max(b), None),
        _ => Utf8,
    }
}

impl SchemaInference for CsvInference {
    fn add_file(&mut self, file: &mut dyn Read) -> Result<()> {
        let (schema, _) = self.format.infer_schema(file, None)?;
        for (index, found) in schema.fields().iter().enumerate() {
            let Some(column) = self.columns.get_mut(index) else {
                self.columns.push(Field::clone(found));
                continue;
            };
            // Cells are read by position, so they would end up under another file's names.
            ensure!(
                found.name() == column.name(),
                "column {} is {:?}, but {:?} in an earlier file\n  help: query the files separately, or name the \
                 columns in CREATE EXTERNAL TABLE",
                index + 1,
                found.name(),
                column.name()
            );
            column.set_data_type(common_type(column.data_type(), found.data_type()));
        }
        Ok(())
    }

    fn schema(&self) -> Schema {
        Schema::new(self.columns.clone())
    }
}
