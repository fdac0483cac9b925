//! The compiler's tables as folders of Parquet in a place that all executors reach.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, Result};
use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, SchemaRef, UInt64Type};
use datafusion::config::TableParquetOptions;
use datafusion::dataframe::DataFrameWriteOptions;
use datafusion::prelude::{ParquetReadOptions, SessionContext};
use gramstore_compiler::Engine;
use gramstore_remote::{Place, without_secrets};
use tokio::runtime::Runtime;

use crate::Address;

/// Unoptimised planning has large stack frames, and the join of a high order is deep.
const STACK: usize = 256 << 20;

pub struct Connection {
    context: SessionContext,
    /// A folder of this build's own.
    place: Place,
    runtime: Runtime,
}

fn result_of(table: &str) -> String {
    format!("{table}/rows.parquet")
}

fn link_or_copy(from: &Path, to: &Path) -> Result<()> {
    std::fs::hard_link(from, to)
        .or_else(|_| std::fs::copy(from, to).map(drop))
        .with_context(|| from.display().to_string())
}

fn message(error: anyhow::Error) -> String {
    format!("the cluster failed: {}", without_secrets(&format!("{error:#}")))
}

impl Connection {
    /// `folder` is a path or a URL that means the same to this process, the scheduler and the executors.
    pub fn open(address: &Address, folder: &str) -> Result<Self> {
        address.check()?;
        let unique = format!("gramstore-{}-{}", SystemTime::UNIX_EPOCH.elapsed()?.as_micros(), std::process::id());
        let place = Place::open(folder)?.within(&unique)?;
        let runtime = tokio::runtime::Builder::new_multi_thread().thread_stack_size(STACK).enable_all().build()?;
        let context = runtime.block_on(address.context())?;
        context.register_object_store(&place.url("")?, place.object_store());
        Ok(Self { context, place, runtime })
    }

    fn make_folder(&self, name: &str) -> Result<()> {
        let Some(folder) = self.place.local_path(name) else { return Ok(()) };
        std::fs::create_dir_all(&folder).with_context(|| folder.display().to_string())
    }

    fn register(&self, name: &str, schema: &SchemaRef, partitions: &[&str]) -> Result<()> {
        let columns = partitions.iter().map(|&column| (column.to_owned(), DataType::UInt32)).collect();
        let options = ParquetReadOptions::new().schema(schema).table_partition_cols(columns);
        Ok(self.runtime.block_on(self.context.register_parquet(
            name,
            format!("{}/", self.place.url(name)?),
            options,
        ))?)
    }

    fn share(&self, name: &str, schema: &SchemaRef, files: &[(u32, PathBuf)]) -> Result<()> {
        self.make_folder(name)?;
        for (part, file) in files {
            let folder = format!("{name}/part={part}");
            self.make_folder(&folder)?;
            match self.place.local_path(&result_of(&folder)) {
                Some(path) => link_or_copy(file, &path)?,
                None => self.place.upload(file, &result_of(&folder))?,
            }
        }
        self.register(name, schema, &["part"])
    }

    fn run(&self, name: &str, query: &str) -> Result<u64> {
        self.make_folder(name)?;
        let (context, query, url) = (self.context.clone(), query.to_owned(), self.place.url(&result_of(name))?);
        let write = async move {
            let (rows, mut parquet) = (context.sql(&query).await?, TableParquetOptions::new());
            // The columns are dense ids, and nothing filters on them.
            (parquet.global.dictionary_enabled, parquet.global.statistics_enabled) =
                (Some(false), Some("none".to_owned()));
            let (schema, options) =
                (Arc::clone(rows.schema().inner()), DataFrameWriteOptions::new().with_single_file_output(true));
            let written = rows.write_parquet(url.as_str(), options, Some(parquet)).await?;
            anyhow::Ok((
                schema,
                written.iter().flat_map(|batch| batch.column(0).as_primitive::<UInt64Type>()).flatten().sum(),
            ))
        };
        let (schema, rows) = self.runtime.block_on(self.runtime.spawn(write))??;
        self.register(name, &schema, &[]).map(|()| rows)
    }
}

impl Engine for Connection {
    fn add(&self, name: &str, schema: SchemaRef, files: &[(u32, PathBuf)]) -> Result<(), String> {
        self.share(name, &schema, files).map_err(message)
    }

    fn derive(&self, name: &str, query: &str) -> Result<u64, String> {
        self.run(name, query).map_err(message)
    }

    fn fetch(&self, name: &str, to: &Path) -> Result<(), String> {
        let name = result_of(name);
        self.place
            .local_path(&name)
            .map_or_else(|| self.place.download(&name, to), |path| link_or_copy(&path, to))
            .map_err(message)
    }

    fn remove(&self, name: &str) {
        let _ = self.context.deregister_table(name);
        let _ = self.place.remove_folder(name);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let _ = self.place.remove_folder("");
    }
}
