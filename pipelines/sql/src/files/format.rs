//! Wraps DataFusion's CSV and JSON formats to infer the schema from every record, and to accept all usual extensions.
//!
//! By default DataFusion samples 1,000 records. It then drops JSON keys that first appear later, truncates later
//! fractions in a JSON column of integers, and reads a CSV column that began empty as all null.

use std::any::Any;
use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use anyhow::Context;
use async_trait::async_trait;
use datafusion::arrow::csv::reader::Format;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{GetExt, Statistics};
use datafusion::config::CsvOptions;
use datafusion::datasource::file_format::csv::{CsvFormat, CsvFormatFactory};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::json::{JsonFormat, JsonFormatFactory};
use datafusion::datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion::datasource::physical_plan::{FileScanConfig, FileSinkConfig, FileSource};
use datafusion::datasource::provider::DefaultTableFactory;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;
use gramstore_tables::inference::{CsvInference, JsonInference, SchemaInference};

use crate::error::external;

const CSV_EXTENSION: &str = "csv";
const EXTENSIONS: [&str; 4] = [CSV_EXTENSION, "json", "jsonl", "ndjson"];
/// The DataFusion option that limits how many records a schema is inferred from.
const MAX_RECORDS_KEY: &str = "format.schema_infer_max_rec";
const ALL_RECORDS: usize = usize::MAX;

/// Whether an extension, or a name after `STORED AS`, means CSV or JSON Lines.
pub(super) fn is_text_format(name: &str) -> bool {
    EXTENSIONS.iter().any(|extension| name.eq_ignore_ascii_case(extension))
}

pub(crate) fn register_text_formats(state: &mut SessionState) -> Result<()> {
    for extension in EXTENSIONS {
        let inner: Arc<dyn FileFormatFactory> = match extension {
            CSV_EXTENSION => Arc::new(CsvFormatFactory::new()),
            _ => Arc::new(JsonFormatFactory::new()),
        };
        state.register_file_format(Arc::new(TextFormatFactory { extension, inner }), true)?;
        state.table_factories_mut().insert(extension.to_uppercase(), Arc::new(DefaultTableFactory::new()));
    }
    Ok(())
}

#[derive(Debug)]
struct TextFormatFactory {
    extension: &'static str,
    inner: Arc<dyn FileFormatFactory>,
}

impl GetExt for TextFormatFactory {
    fn get_ext(&self) -> String {
        self.extension.to_owned()
    }
}

impl FileFormatFactory for TextFormatFactory {
    fn create(&self, state: &dyn Session, options: &HashMap<String, String>) -> Result<Arc<dyn FileFormat>> {
        let mut options = options.clone();
        options.entry(MAX_RECORDS_KEY.to_owned()).or_insert(ALL_RECORDS.to_string());
        Ok(Arc::new(TextFormat { extension: self.extension, inner: self.inner.create(state, &options)? }))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(TextFormat { extension: self.extension, inner: self.inner.default() })
    }
}

/// Wraps DataFusion's CSV or JSON format, to replace its schema inference and its file extension.
#[derive(Debug)]
struct TextFormat {
    extension: &'static str,
    inner: Arc<dyn FileFormat>,
}

fn csv_dialect(options: &CsvOptions, state: &dyn Session) -> Format {
    let mut format = Format::default()
        .with_header(options.has_header.unwrap_or(state.config_options().catalog.has_header))
        .with_delimiter(options.delimiter)
        .with_quote(options.quote)
        .with_truncated_rows(options.truncated_rows.unwrap_or(false));
    if let Some(escape) = options.escape {
        format = format.with_escape(escape);
    }
    if let Some(comment) = options.comment {
        format = format.with_comment(comment);
    }
    if let Some(terminator) = options.terminator {
        format = format.with_terminator(terminator);
    }
    format
}

impl TextFormat {
    /// Returns gramstore's own schema inference for this CSV or JSON format, or `None` if the format's options need
    /// DataFusion's. DataFusion's is slower, and cannot widen a type from one file to the next.
    fn inference(&self, state: &dyn Session) -> Option<Box<dyn SchemaInference>> {
        let inner: &dyn Any = self.inner.as_ref();
        if let Some(csv) = inner.downcast_ref::<CsvFormat>() {
            let options = csv.options();
            let applies = options.schema_infer_max_rec == Some(ALL_RECORDS) && options.null_regex.is_none();
            return applies.then(|| Box::new(CsvInference::new(csv_dialect(options, state))) as _);
        }
        let options = inner.downcast_ref::<JsonFormat>()?.options();
        let applies = options.schema_infer_max_rec == Some(ALL_RECORDS) && options.newline_delimited;
        applies.then(|| Box::new(JsonInference::default()) as _)
    }
}

fn add_file(inference: &mut dyn SchemaInference, path: &str, compression: FileCompressionType) -> anyhow::Result<()> {
    inference.add_file(&mut compression.convert_read(File::open(path)?)?)
}

#[async_trait]
impl FileFormat for TextFormat {
    fn get_ext(&self) -> String {
        self.extension.to_owned()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        Ok(format!("{}{}", self.extension, compression.get_ext()))
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        self.inner.compression_type()
    }

    async fn infer_schema(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        let Some(mut inference) = self.inference(state) else {
            return self.inner.infer_schema(state, store, objects).await;
        };
        let compression = self.compression_type().unwrap_or(FileCompressionType::UNCOMPRESSED);
        // A session's only object store is the local file system. Sorting makes the order of the columns repeatable.
        let mut paths = Vec::from_iter(objects.iter().map(|object| format!("/{}", object.location)));
        paths.sort();
        let infer = move || {
            for path in paths {
                add_file(inference.as_mut(), &path, compression).with_context(|| path.escape_debug().to_string())?;
            }
            Ok(Arc::new(inference.schema()))
        };
        // On a worker, a large file would keep the runtime from seeing Ctrl-C.
        let outcome = SpawnedTask::spawn_blocking(infer).join().await;
        outcome.map_err(anyhow::Error::from).flatten().map_err(external)
    }

    async fn infer_stats(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Statistics> {
        self.inner.infer_stats(state, store, schema, object).await
    }

    async fn create_physical_plan(&self, state: &dyn Session, scan: FileScanConfig) -> Result<Arc<dyn ExecutionPlan>> {
        self.inner.create_physical_plan(state, scan).await
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        state: &dyn Session,
        sink: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.inner.create_writer_physical_plan(input, state, sink, order).await
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        self.inner.file_source(schema)
    }
}
