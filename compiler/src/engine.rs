//! The interface through which a build runs SQL on a cluster.

use std::path::{Path, PathBuf};

use arrow_schema::SchemaRef;

/// The statistics of one row group of a Parquet file whose first column is a 64-bit key.
pub struct RowGroup {
    pub min_key: u64,
    pub rows: u64,
}

/// A SQL engine whose workers may be on other machines. Its errors are messages for the user.
pub trait Engine: Sync {
    /// Returns the number of parallel SQL queries into which one step of a sort on the cluster should be split.
    fn tasks(&self) -> usize;
    /// Registers numbered Parquet files as the table `name`, with an extra column `part` that holds each file's number.
    fn add(&self, name: &str, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<(), String>;
    /// Runs the SQL `queries` in parallel, each as one task, and registers their results as the table `name`. Each
    /// query writes one Parquet file, in the query's row order and with the given number of rows per row group. Returns
    /// each file's row count.
    fn derive(&self, name: &str, queries: &[String], group_rows: usize) -> Result<Vec<u64>, String>;
    /// Returns the smallest key and the row count of each Parquet row group of the cluster's table `name`.
    fn row_groups(&self, name: &str) -> Result<Vec<RowGroup>, String>;
    /// Makes the Parquet file that query number `query` wrote for the cluster's table `name` available at the path
    /// `to`. The query's result must not be empty.
    fn fetch(&self, name: &str, query: usize, to: &Path) -> Result<(), String>;
    /// Frees the storage of the cluster's table `name`, if possible.
    fn remove(&self, name: &str);
}
