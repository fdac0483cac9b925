//! The schema of CSV and JSON Lines files, inferred from all of their records.

mod csv;
mod json;

pub use csv::CsvInference;
pub use json::JsonInference;

/// Infers one Arrow schema from all the CSV or JSON Lines files of a SQL table.
pub trait SchemaInference: Send {
    /// Reads a CSV or JSON Lines file to its end, and widens the inferred schema to fit its records.
    fn add_file(&mut self, file: &mut dyn std::io::Read) -> anyhow::Result<()>;

    /// Returns the Arrow schema inferred from the files that have been added so far.
    fn schema(&self) -> arrow_schema::Schema;
}
