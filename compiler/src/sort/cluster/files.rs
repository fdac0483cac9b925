//! The tables of an engine, and the Parquet files on their way to and from it.

use std::fmt;
use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use tempfile::{NamedTempFile, TempPath};

use crate::engine::Engine;
use crate::error::{Error, ErrorKind, Result};
use crate::stage::{id_properties, read_batches};

/// A file is the least that a task reads.
const FILE_ROWS: usize = 1 << 22;

/// A table that lasts until this is dropped. It prints as its name.
pub(crate) struct Shared<'a> {
    pub(super) engine: &'a dyn Engine,
    /// For files on their way to and from the engine.
    pub(super) folder: &'a Path,
    pub(super) name: String,
}

impl Shared<'_> {
    /// Makes the table of Parquet files, each with its number.
    pub(super) fn fill(self, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<Self> {
        self.engine.add(&self.name, schema, files).map_err(Error::cluster)?;
        Ok(self)
    }
}

impl Drop for Shared<'_> {
    fn drop(&mut self) {
        self.engine.remove(&self.name);
    }
}

impl fmt::Display for Shared<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.name)
    }
}

struct OpenFile {
    writer: ArrowWriter<File>,
    rows: usize,
}

pub(crate) struct TableWriter<'a> {
    table: Shared<'a>,
    schema: SchemaRef,
    files: Vec<TempPath>,
    open: Option<OpenFile>,
}

impl<'a> TableWriter<'a> {
    pub(super) fn new(table: Shared<'a>, schema: SchemaRef) -> Self {
        Self { table, schema, files: Vec::new(), open: None }
    }

    pub(crate) fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    fn start_file(&mut self) -> Result<OpenFile> {
        // The executors may run as another user.
        let for_all = Permissions::from_mode(0o666);
        let (file, path) = tempfile::Builder::new().permissions(for_all).tempfile_in(self.table.folder)?.into_parts();
        self.files.push(path);
        Ok(OpenFile { writer: ArrowWriter::try_new(file, self.schema(), Some(id_properties()))?, rows: 0 })
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut file = match self.open.take() {
            Some(file) => file,
            None => self.start_file()?,
        };
        file.writer.write(batch)?;
        file.rows += batch.num_rows();
        if file.rows < FILE_ROWS {
            self.open = Some(file);
        } else {
            file.writer.close()?;
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<Shared<'a>> {
        if let Some(file) = self.open {
            file.writer.close()?;
        }
        let files: Vec<_> = (0..).zip(self.files.iter().map(|path| path.to_path_buf())).collect();
        self.table.fill(self.schema, &files)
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
        let path = NamedTempFile::new_in(self.table.folder)?.into_temp_path();
        std::fs::remove_file(&path)?;
        self.table.engine.fetch(&self.table.name, &path).map_err(Error::cluster)?;
        let mut left = self.rows;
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

    pub(super) fn wrong(&self, how: &str) -> Error {
        Error::new(ErrorKind::WrongResult, format!("the cluster's table {} {how}", self.table))
            .help("build again, and look at the executors' logs")
    }
}
