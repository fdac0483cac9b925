//! What a build needs from a cluster.

use std::path::{Path, PathBuf};

use arrow_schema::SchemaRef;

/// A SQL engine whose workers may be on other machines. Its errors are messages for the user.
pub trait Engine: Sync {
    /// Makes Parquet files a table, with one more column `part` that has each file's number.
    fn add(&self, name: &str, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<(), String>;
    /// Makes the results of queries one table, with a file for each in the query's order. Returns the number of rows.
    fn derive(&self, name: &str, queries: &[String]) -> Result<u64, String>;
    /// Puts the first file of a derived table that has rows at `to`.
    fn fetch(&self, name: &str, to: &Path) -> Result<(), String>;
    /// Frees the space of a table, if it can.
    fn remove(&self, name: &str);
}
