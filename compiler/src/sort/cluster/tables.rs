//! The tables of a workspace's engine, and the Parquet files on their way to and from it.

use std::fmt;
use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt64Array};
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::Encoding;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use tempfile::{NamedTempFile, TempPath};

use crate::engine::{Engine, RowGroup};
use crate::error::{Error, ErrorKind, Result};
use crate::message::{message, option};
use crate::workspace::Workspace;

const MAX_ATTEMPTS: usize = 3;

#[derive(Clone, Copy)]
pub(crate) struct Cluster<'a> {
    engine: &'a dyn Engine,
    workspace: &'a Workspace<'a>,
}

impl<'a> Cluster<'a> {
    /// Returns the workspace's cluster, or `None` for a local build.
    pub(crate) fn from_workspace(workspace: &'a Workspace<'a>) -> Option<Self> {
        workspace.engine.map(|engine| Self { engine, workspace })
    }

    pub(super) fn tasks(self) -> usize {
        self.engine.tasks()
    }

    /// Sends a one-row table through the cluster and back, so that a cluster that cannot see the build's files fails
    /// before anything is parsed.
    pub(crate) fn probe(self) -> Result<()> {
        let help = message![
            "the scheduler needs an executor, which must reach ",
            option("cluster-dir"),
            " under the same name as this process"
        ];
        self.round_trip().map_err(|error| error.help(help))
    }

    fn round_trip(self) -> Result<()> {
        let batch = RecordBatch::try_from_iter([("k1", Arc::new(UInt64Array::from(vec![1])) as ArrayRef)])?;
        let file = self.write_file(batch.schema(), |writer| Ok(writer.write(&batch)?))?;
        let table = self.add_written("probe", batch.schema(), &[file])?;
        let probed = self.derive("probed", &[format!("SELECT k1 FROM {table}")], 1)?;
        probed.fetch(0)?.map(drop).ok_or_else(|| Error::cluster("the cluster does not see the files of this build"))
    }

    /// Runs one step of a cluster sort, and retries if the cluster returned a wrong result, up to `MAX_ATTEMPTS` runs
    /// in all.
    pub(super) fn checked<T>(self, step: impl Fn() -> Result<T>) -> Result<T> {
        for _ in 1..MAX_ATTEMPTS {
            match step() {
                Err(error) if error.kind() == ErrorKind::WrongResult => {
                    self.workspace.progress.warn(&format!("{}; running that step again", error.message()));
                }
                result => return result,
            }
        }
        step()
    }

    /// Writes a temporary Parquet file with the batches that a callback produces.
    pub(super) fn write_file(
        self,
        schema: SchemaRef,
        fill: impl FnOnce(&mut ArrowWriter<File>) -> Result<()>,
    ) -> Result<TempPath> {
        // The executors may run as another user.
        let for_all = Permissions::from_mode(0o666);
        let (file, path) = tempfile::Builder::new().permissions(for_all).tempfile_in(self.workspace.temp)?.into_parts();
        let mut properties =
            WriterProperties::builder().set_dictionary_enabled(false).set_statistics_enabled(EnabledStatistics::Chunk);
        for field in schema.fields().iter().filter(|field| field.data_type().is_integer()) {
            properties = properties.set_column_encoding(field.name().as_str().into(), Encoding::DELTA_BINARY_PACKED);
        }
        let mut writer = ArrowWriter::try_new(file, schema, Some(properties.build()))?;
        fill(&mut writer)?;
        writer.close()?;
        Ok(path)
    }

    fn new_table(self, purpose: &str) -> ClusterTable<'a> {
        ClusterTable { cluster: self, name: format!("{purpose}_{}", self.workspace.next_unique_id()) }
    }

    /// Registers Parquet files as a new table on the cluster. Each file is paired with the number that its rows get in
    /// the column `part`.
    pub(super) fn add(self, purpose: &str, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<ClusterTable<'a>> {
        let table = self.new_table(purpose);
        self.engine.add(&table.name, schema, files).map_err(Error::cluster)?;
        Ok(table)
    }

    /// Registers temporary Parquet files from [`Self::write_file`] as a new table on the cluster, numbering them from
    /// 0.
    pub(super) fn add_written(self, purpose: &str, schema: SchemaRef, files: &[TempPath]) -> Result<ClusterTable<'a>> {
        self.add(purpose, schema, &Vec::from_iter((0..).zip(files.iter().map(|path| path.to_path_buf()))))
    }

    pub(super) fn derive(self, purpose: &str, queries: &[String], group_rows: usize) -> Result<Derived<'a>> {
        let table = self.new_table(purpose);
        let rows = self.engine.derive(&table.name, queries, group_rows).map_err(Error::cluster)?;
        Ok(Derived { table, rows })
    }
}

/// A table on the cluster, which is removed on drop. `Display` prints its name.
pub(super) struct ClusterTable<'a> {
    cluster: Cluster<'a>,
    name: String,
}

impl ClusterTable<'_> {
    pub(super) fn row_groups(&self) -> Result<Vec<RowGroup>> {
        self.cluster.engine.row_groups(&self.name).map_err(Error::cluster)
    }
}

impl Drop for ClusterTable<'_> {
    fn drop(&mut self) {
        self.cluster.engine.remove(&self.name);
    }
}

impl fmt::Display for ClusterTable<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.name)
    }
}

/// A cluster table that holds the results of a list of queries.
pub(super) struct Derived<'a> {
    pub(super) table: ClusterTable<'a>,
    /// The number of rows returned by each of the SQL queries that produced the cluster table.
    pub(super) rows: Vec<u64>,
}

impl Derived<'_> {
    /// Copies the result of query number `query` from the cluster to a temporary local file. Returns `None` if the
    /// result has no rows.
    pub(super) fn fetch(&self, query: usize) -> Result<Option<TempPath>> {
        if self.rows[query] == 0 {
            return Ok(None);
        }
        let Cluster { engine, workspace } = self.table.cluster;
        let path = NamedTempFile::new_in(workspace.temp)?.into_temp_path();
        std::fs::remove_file(&path)?;
        engine.fetch(&self.table.name, query, &path).map_err(Error::cluster)?;
        Ok(Some(path))
    }

    pub(super) fn check_row_count(&self, expected: u64) -> Result<()> {
        match self.rows.iter().sum::<u64>() {
            found if found == expected => Ok(()),
            found => Err(self.wrong(&format!("has {found} rows instead of {expected}"))),
        }
    }

    pub(super) fn wrong(&self, how: &str) -> Error {
        Error::new(ErrorKind::WrongResult, format!("the cluster's table {} {how}", self.table))
            .help("build again, and look at the executors' logs")
    }
}
