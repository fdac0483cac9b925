//! The steps of a build that grow with the corpus, as plain SQL over word ids for an [`Engine`] to run.
//!
//! No query has a `UNION`: Ballista 55 never finishes a stage whose tasks take different branches of one.
//!
//! No result is trusted either: after it loses an executor, Ballista 55 may count a task's output twice. So each step
//! accounts for the rows that went into it, and runs again if they do not add up.
//!
//! Tables are Parquet. One of n-grams has the columns `w1` to `wN`, and then `count`, or `logprob` and `backoff`.

mod files;
mod sort;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::SchemaRef;
pub(crate) use files::{Derived, TableWriter};
pub(crate) use sort::{Offload, SUM};

use crate::error::{Error, Result};
use crate::options::Progress;

const TRIES: usize = 3;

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

pub(crate) struct Cluster<'a> {
    engine: &'a dyn Engine,
    /// For files on their way to and from the engine.
    folder: &'a Path,
    names: AtomicUsize,
    progress: &'a dyn Progress,
}

/// A table that lasts until this is dropped. It prints as its name.
pub(crate) struct Shared<'a> {
    cluster: &'a Cluster<'a>,
    name: String,
}

impl Drop for Shared<'_> {
    fn drop(&mut self) {
        self.cluster.engine.remove(&self.name);
    }
}

impl std::fmt::Display for Shared<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(&self.name)
    }
}

/// One piece of SQL for each position from 1, with `separator` between them.
pub(crate) fn for_positions(order: usize, separator: &str, piece: impl Fn(usize) -> String) -> String {
    (1..=order).map(piece).collect::<Vec<_>>().join(separator)
}

impl<'a> Cluster<'a> {
    /// Makes one round trip, so that a cluster that cannot see the tables fails before anything is parsed.
    pub(crate) fn new(engine: &'a dyn Engine, folder: &'a Path, progress: &'a dyn Progress) -> Result<Self> {
        let cluster = Self { engine, folder, names: AtomicUsize::new(0), progress };
        cluster.probe().map_err(|error| {
            error.help("the scheduler needs an executor, and both must reach --cluster-dir under the same name as this process")
        })?;
        Ok(cluster)
    }

    fn probe(&self) -> Result<()> {
        let batch = RecordBatch::try_from_iter([("w1", Arc::new(UInt32Array::from(vec![1])) as ArrayRef)])?;
        let mut writer = self.writer("probe", batch.schema());
        writer.write(&batch)?;
        let (table, mut rows) = (writer.finish()?, 0);
        self.derive("probed", &format!("SELECT w1 FROM {table}"))?.read(|batch| {
            rows += batch.num_rows();
            Ok(())
        })?;
        if rows > 0 { Ok(()) } else { Err(Error::new("the cluster does not see the files of this build")) }
    }

    /// Runs a step again if its rows do not add up.
    pub(crate) fn checked<T>(&self, step: impl Fn() -> Result<T>) -> Result<T> {
        for _ in 1..TRIES {
            match step() {
                Err(error) if error.may_pass => {
                    self.progress.warn(&format!("{}; running that step again", error.message()))
                }
                result => return result,
            }
        }
        step()
    }

    fn name(&self, purpose: &str) -> Shared<'_> {
        Shared { cluster: self, name: format!("{purpose}_{}", self.names.fetch_add(1, Ordering::Relaxed)) }
    }

    pub(crate) fn add(&self, purpose: &str, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<Shared<'_>> {
        let table = self.name(purpose);
        self.engine.add(&table.name, schema, files).map_err(Error::new)?;
        Ok(table)
    }

    pub(crate) fn derive(&self, purpose: &str, query: &str) -> Result<Derived<'_>> {
        let table = self.name(purpose);
        Ok(Derived { rows: self.engine.derive(&table.name, &[query.to_owned()]).map_err(Error::new)?, table })
    }

    /// The rows of all queries, whose columns have the same names and types.
    pub(crate) fn union(&self, purpose: &str, queries: &[String]) -> Result<Shared<'_>> {
        let table = self.name(purpose);
        self.engine.derive(&table.name, queries).map_err(Error::new)?;
        Ok(table)
    }

    pub(crate) fn writer(&self, purpose: &'static str, schema: SchemaRef) -> TableWriter<'_> {
        TableWriter::new(self, purpose, schema)
    }
}
