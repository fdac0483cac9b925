//! Parquet files on their way to and from an engine.

use std::fs::File;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use tempfile::{NamedTempFile, TempPath};

use super::{Cluster, Shared};
use crate::error::{Error, Result};
use crate::stage::{id_properties, read_batches};

/// A file is the least that a task reads.
const FILE_ROWS: usize = 1 << 22;

pub(crate) struct TableWriter<'a> {
    cluster: &'a Cluster<'a>,
    purpose: &'static str,
    schema: SchemaRef,
    files: Vec<TempPath>,
    /// With its rows.
    open: Option<(ArrowWriter<File>, usize)>,
}

impl<'a> TableWriter<'a> {
    pub(super) fn new(cluster: &'a Cluster<'a>, purpose: &'static str, schema: SchemaRef) -> Self {
        Self { cluster, purpose, schema, files: Vec::new(), open: None }
    }

    pub(crate) fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let (writer, rows) = match &mut self.open {
            Some(open) => open,
            None => {
                // The executors may run as another user.
                let permissions = std::os::unix::fs::PermissionsExt::from_mode(0o666);
                let (file, path) =
                    tempfile::Builder::new().permissions(permissions).tempfile_in(self.cluster.folder)?.into_parts();
                self.files.push(path);
                self.open.insert((ArrowWriter::try_new(file, self.schema.clone(), Some(id_properties()))?, 0))
            }
        };
        writer.write(batch)?;
        *rows += batch.num_rows();
        if *rows >= FILE_ROWS { self.close() } else { Ok(()) }
    }

    fn close(&mut self) -> Result<()> {
        Ok(self.open.take().map_or(Ok(()), |(writer, _)| writer.close().map(drop))?)
    }

    pub(crate) fn finish(mut self) -> Result<Shared<'a>> {
        self.close()?;
        let files: Vec<_> = (0..).zip(self.files.iter().map(|path| path.to_path_buf())).collect();
        self.cluster.add(self.purpose, self.schema, &files)
    }
}

/// The result of a query.
pub(crate) struct Derived<'a> {
    pub(crate) table: Shared<'a>,
    pub(crate) rows: u64,
}

impl Derived<'_> {
    /// Visits exactly [`Self::rows`] rows, in order.
    pub(crate) fn read(&self, mut visit: impl FnMut(&RecordBatch) -> Result<()>) -> Result<()> {
        if self.rows == 0 {
            return Ok(());
        }
        let (cluster, mut left) = (self.table.cluster, self.rows);
        let path = NamedTempFile::new_in(cluster.folder)?.into_temp_path();
        std::fs::remove_file(&path)?;
        cluster.engine.fetch(&self.table.name, &path).map_err(Error::new)?;
        read_batches(&path, |batch| {
            left = left.checked_sub(batch.num_rows() as u64).ok_or_else(|| self.wrong("has too many rows"))?;
            visit(batch)
        })?;
        if left == 0 { Ok(()) } else { Err(self.wrong("has too few rows")) }
    }

    pub(crate) fn accounts_for(&self, found: u64, expected: u64) -> Result<()> {
        if found == expected {
            Ok(())
        } else {
            Err(self.wrong(&format!("accounts for {found} rows instead of {expected}")))
        }
    }

    pub(crate) fn wrong(&self, how: &str) -> Error {
        Error::new(format!("the cluster's table {} {how}", self.table))
            .help("build again, and look at the executors' logs")
            .passing()
    }
}
