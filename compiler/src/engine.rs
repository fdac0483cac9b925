//! What a build needs from a cluster.

use std::path::{Path, PathBuf};

use arrow_schema::SchemaRef;

/// Some rows of a Parquet file, whose first column is a key of 64 bits.
pub struct RowGroup {
    pub min_key: u64,
    pub rows: u64,
}

/// A SQL engine whose workers may be on other machines. Its errors are messages for the user.
pub trait Engine: Sync {
    /// How many queries should share a step.
    fn tasks(&self) -> usize;
    /// Makes Parquet files a table, with one more column `part` that has each file's number.
    fn add(&self, name: &str, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<(), String>;
    /// Runs queries side by side, each as one task, and makes their results one table. It has a file for each, in the query's
    /// order and with row groups of `group_rows`. Returns the number of rows in each file.
    fn derive(&self, name: &str, queries: &[String], group_rows: usize) -> Result<Vec<u64>, String>;
    fn row_groups(&self, name: &str) -> Result<Vec<RowGroup>, String>;
    /// Puts the file of one query, which has rows, at `to`.
    fn fetch(&self, name: &str, query: usize, to: &Path) -> Result<(), String>;
    /// Frees the space of a table, if it can.
    fn remove(&self, name: &str);
}
