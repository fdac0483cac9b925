//! The SQL engine of a cluster build. It keeps the compiler's tables as folders of Parquet files, in storage that all
//! executors can reach.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use datafusion::object_store::path::Path as Key;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use datafusion::parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use datafusion::parquet::file::statistics::Statistics;
use datafusion::prelude::ParquetReadOptions;
use futures::TryStreamExt;
use gramstore_compiler::{Engine, RowGroup};
use gramstore_remote::Remote;
use tokio::runtime::Runtime;

use crate::address::Address;
use crate::runner::{Runner, message};

/// The maximum number of Parquet files whose footers are read concurrently.
const FOOTERS_IN_FLIGHT: usize = 16;
/// The stack size of the threads that plan and run SQL queries. Unoptimised planning has large stack frames, and the
/// join for a high n-gram order is deeply nested.
const STACK_BYTES: usize = 256 << 20;

pub struct Connection {
    runner: Runner,
    /// The folder in shared storage that holds this build's tables. No other build uses it.
    place: Remote,
    store: Arc<dyn ObjectStore>,
    tasks: usize,
    runtime: Runtime,
}

fn file_name(number: usize) -> String {
    format!("{number}.parquet")
}

fn file_of(table: &str, number: usize) -> String {
    format!("{table}/{}", file_name(number))
}

fn link_or_copy(from: &Path, to: &Path) -> Result<()> {
    std::fs::hard_link(from, to)
        .or_else(|_| std::fs::copy(from, to).map(drop))
        .with_context(|| from.display().to_string())
}

fn row_group(group: &RowGroupMetaData) -> RowGroup {
    let min_key = match group.column(0).statistics() {
        Some(Statistics::Int64(keys)) => keys.min_opt().map_or(0, |key| key.cast_unsigned()),
        _ => 0,
    };
    RowGroup { min_key, rows: group.num_rows().cast_unsigned() }
}

impl Connection {
    /// Connects to the SQL engine at a given address, and picks a unique subfolder of a shared folder for the build's
    /// tables. That folder is a path or a URL that means the same to this process and the executors.
    pub fn open(address: &Address, folder: &str, tasks: usize, timeout: Duration) -> Result<Self> {
        address.check()?;
        let unique = format!("gramstore-{}-{}", SystemTime::UNIX_EPOCH.elapsed()?.as_micros(), std::process::id());
        let place = Remote::open(folder)?.subfolder(&unique)?;
        let runtime =
            tokio::runtime::Builder::new_multi_thread().thread_stack_size(STACK_BYTES).enable_all().build()?;
        let runner = runtime
            .block_on(Runner::new(address, &unique, timeout))
            .map_err(|error| anyhow::anyhow!(message(error)))?;
        let store = place.object_store()?;
        runner.context.register_object_store(&place.url("")?, Arc::clone(&store));
        Ok(Self { runner, place, store, tasks, runtime })
    }

    /// Cancels the running SQL queries and removes the build's tables from shared storage. Dropping the connection does
    /// the same.
    pub fn close(&self) {
        self.runtime.block_on(self.runner.close());
        let _ = self.place.remove_folder("");
    }

    fn make_folder(&self, name: &str) -> Result<()> {
        let Some(folder) = self.place.local_path(name) else { return Ok(()) };
        std::fs::create_dir_all(&folder).with_context(|| folder.display().to_string())
    }

    fn register(&self, name: &str, schema: &SchemaRef, partitions: &[&str]) -> Result<()> {
        let columns = partitions.iter().map(|&column| (column.to_owned(), DataType::UInt32)).collect();
        let options = ParquetReadOptions::new().schema(schema).table_partition_cols(columns);
        let url = format!("{}/", self.place.url(name)?);
        Ok(self.runtime.block_on(self.runner.context.register_parquet(name, url, options))?)
    }

    fn share(&self, name: &str, schema: &SchemaRef, files: &[(u32, PathBuf)]) -> Result<()> {
        self.make_folder(name)?;
        for (part, file) in files {
            let folder = format!("{name}/part={part}");
            self.make_folder(&folder)?;
            match self.place.local_path(&file_of(&folder, 0)) {
                Some(path) => link_or_copy(file, &path)?,
                None => self.place.upload(file, &file_of(&folder, 0))?,
            }
        }
        self.register(name, schema, &["part"])
    }

    /// Reads the Parquet footer of each file of the table `name`, and returns it with the file's name.
    fn footers(&self, name: &str) -> Result<Vec<(String, Arc<ParquetMetaData>)>> {
        let folder = Key::from_url_path(self.place.url(name)?.path())?;
        let read = async |file: ObjectMeta| {
            let footer = DFParquetMetadata::new(&*self.store, &file).fetch_metadata().await?;
            anyhow::Ok((file.location.filename().unwrap_or_default().to_owned(), footer))
        };
        let files = self.store.list(Some(&folder)).err_into();
        self.runtime.block_on(files.map_ok(read).try_buffer_unordered(FOOTERS_IN_FLIGHT).try_collect())
    }

    /// Registers the Parquet files that several queries wrote as the table `name`, and returns each query's row count.
    /// A query without rows may have written no file.
    fn gather(&self, name: &str, schemas: &[SchemaRef]) -> Result<Vec<u64>> {
        // A column is nullable if it is so in any result.
        self.register(name, &Schema::try_merge(schemas.iter().map(|schema| Schema::clone(schema)))?.into(), &[])?;
        let footers: HashMap<_, _> = self.footers(name)?.into_iter().collect();
        let rows_of = |query| footers.get(&file_name(query)).map_or(0, |footer| footer.file_metadata().num_rows());
        Ok((0..schemas.len()).map(|query| rows_of(query).cast_unsigned()).collect())
    }
}

impl Engine for Connection {
    fn tasks(&self) -> usize {
        self.tasks
    }

    fn add(&self, name: &str, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<(), String> {
        self.share(name, &schema, files).map_err(message)
    }

    fn derive(&self, name: &str, queries: &[String], group_rows: usize) -> Result<Vec<u64>, String> {
        self.make_folder(name).map_err(message)?;
        let urls: Result<Vec<_>> = (0..queries.len()).map(|query| self.place.url(&file_of(name, query))).collect();
        let start = |(query, url): (&String, url::Url)| {
            self.runtime.spawn(self.runner.clone().run(query.clone(), url.into(), group_rows))
        };
        let started: Vec<_> = queries.iter().zip(urls.map_err(message)?).map(start).collect();
        let ended = self.runtime.block_on(futures::future::join_all(started));
        let results = ended.into_iter().map(|ended| ended.unwrap_or_else(|panic| Err(message(panic.into()))));
        self.gather(name, &results.collect::<Result<Vec<_>, _>>()?).map_err(message)
    }

    fn row_groups(&self, name: &str) -> Result<Vec<RowGroup>, String> {
        let footers = self.footers(name).map_err(message)?;
        Ok(footers.iter().flat_map(|(_, footer)| footer.row_groups()).map(row_group).collect())
    }

    fn fetch(&self, name: &str, query: usize, to: &Path) -> Result<(), String> {
        let name = file_of(name, query);
        let fetched = match self.place.local_path(&name) {
            Some(path) => link_or_copy(&path, to),
            None => self.place.download(&name, to),
        };
        fetched.map_err(message)
    }

    fn remove(&self, name: &str) {
        let _ = self.runner.context.deregister_table(name);
        let _ = self.place.remove_folder(name);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.close();
    }
}
