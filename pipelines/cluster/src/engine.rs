//! The compiler's tables as folders of Parquet in a place that all executors reach.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail};
use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef, UInt64Type};
use datafusion::common::runtime::SpawnedTask;
use datafusion::config::TableParquetOptions;
use datafusion::dataframe::DataFrameWriteOptions;
use datafusion::prelude::{ParquetReadOptions, SessionContext};
use gramstore_compiler::Engine;
use gramstore_remote::{Place, without_secrets};
use tokio::runtime::Runtime;

use crate::address::Address;

/// Unoptimised planning has large stack frames, and the join of a high order is deep.
const STACK_BYTES: usize = 256 << 20;

pub struct Connection {
    context: SessionContext,
    /// A folder of this build's own.
    place: Place,
    /// For each query.
    timeout: Duration,
    /// Sorts run side by side, and after one has failed the others need not be tried.
    failure: OnceLock<String>,
    runtime: Runtime,
}

fn file_of(table: &str, number: usize) -> String {
    format!("{table}/{number}.parquet")
}

fn link_or_copy(from: &Path, to: &Path) -> Result<()> {
    std::fs::hard_link(from, to)
        .or_else(|_| std::fs::copy(from, to).map(drop))
        .with_context(|| from.display().to_string())
}

fn message(error: anyhow::Error) -> String {
    format!("the cluster failed: {}", without_secrets(&format!("{error:#}")))
}

/// Writes the result of a query as one Parquet file, and returns its schema and its number of rows.
async fn write_result(context: SessionContext, query: String, url: String) -> Result<(SchemaRef, u64)> {
    let result = context.sql(&query).await?;
    let schema = Arc::clone(result.schema().inner());
    // The columns are dense ids, and nothing filters on them.
    let mut parquet = TableParquetOptions::new();
    parquet.global.dictionary_enabled = Some(false);
    parquet.global.statistics_enabled = Some("none".to_owned());
    let one_file = DataFrameWriteOptions::new().with_single_file_output(true);
    let written = result.write_parquet(&url, one_file, Some(parquet)).await?;
    let rows = written.iter().flat_map(|batch| batch.column(0).as_primitive::<UInt64Type>()).flatten().sum();
    Ok((schema, rows))
}

impl Connection {
    /// `folder` is a path or a URL that means the same to this process, the scheduler and the executors.
    pub fn open(address: &Address, folder: &str, tasks: usize, timeout: Duration) -> Result<Self> {
        address.check()?;
        let unique = format!("gramstore-{}-{}", SystemTime::UNIX_EPOCH.elapsed()?.as_micros(), std::process::id());
        let place = Place::open(folder)?.within(&unique)?;
        let runtime =
            tokio::runtime::Builder::new_multi_thread().thread_stack_size(STACK_BYTES).enable_all().build()?;
        let context = runtime.block_on(address.context())?;
        context.state_ref().write().config_mut().options_mut().execution.target_partitions = tasks;
        context.register_object_store(&place.url("")?, place.object_store()?);
        Ok(Self { context, place, timeout, failure: OnceLock::new(), runtime })
    }

    /// Removes the build's folder, as dropping the connection does.
    pub fn remove_tables(&self) {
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
        Ok(self.runtime.block_on(self.context.register_parquet(name, url, options))?)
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

    fn run_all(&self, name: &str, queries: &[String]) -> Result<u64> {
        self.make_folder(name)?;
        let run = |(number, query): (usize, &String)| self.run(query, &file_of(name, number));
        let results = queries.iter().enumerate().map(run).collect::<Result<Vec<_>>>()?;
        // A column is nullable if it is so in any result.
        let schema = Schema::try_merge(results.iter().map(|(schema, _)| Schema::clone(schema)))?;
        self.register(name, &schema.into(), &[])?;
        Ok(results.iter().map(|(_, rows)| rows).sum())
    }

    fn run(&self, query: &str, file: &str) -> Result<(SchemaRef, u64)> {
        let write = write_result(self.context.clone(), query.to_owned(), self.place.url(file)?.into());
        // Ballista has states in which a job neither ends nor fails, and the build would hold the store for ever.
        let limited = async { tokio::time::timeout(self.timeout, SpawnedTask::spawn(write).join()).await };
        let Ok(joined) = self.runtime.block_on(limited) else {
            let help = "look at the scheduler's log, or raise --cluster-timeout";
            bail!("a query took more than {:?}\n  help: {help}", self.timeout);
        };
        joined?
    }
}

impl Engine for Connection {
    fn add(&self, name: &str, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<(), String> {
        self.share(name, &schema, files).map_err(message)
    }

    fn derive(&self, name: &str, queries: &[String]) -> Result<u64, String> {
        if let Some(first) = self.failure.get() {
            return Err(first.clone());
        }
        self.run_all(name, queries).map_err(|error| self.failure.get_or_init(|| message(error)).clone())
    }

    fn fetch(&self, name: &str, to: &Path) -> Result<(), String> {
        let name = file_of(name, 0);
        let fetched = match self.place.local_path(&name) {
            Some(path) => link_or_copy(&path, to),
            None => self.place.download(&name, to),
        };
        fetched.map_err(message)
    }

    fn remove(&self, name: &str) {
        let _ = self.context.deregister_table(name);
        let _ = self.place.remove_folder(name);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.remove_tables();
    }
}
