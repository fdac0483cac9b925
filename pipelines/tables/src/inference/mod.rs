//! The schema of CSV and JSON Lines files, inferred from all of their records.

mod csv;
mod json;

pub use csv::CsvInference;
pub use json::JsonInference;

/// Builds one schema for all files of a table.
pub trait SchemaInference: Send {
    /// Reads a file to its end, and widens the schema to fit it.
    fn add_file(&mut self, file: &mut dyn std::io::Read) -> anyhow::Result<()>;

    /// Returns the schema of the files so far.
    fn schema(&self) -> arrow_schema::Schema;
}
