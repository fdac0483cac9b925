//! A part of a staged shard: the Parquet tables that share one vocabulary.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::UInt32Type;
use gramstore_schemas::staging::Table;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::read::Content;

const ROW_GROUP_BYTES: usize = 4 << 20;
/// The number of rows per batch when reading staged Parquet files, chosen so that a batch stays in the CPU cache.
const READ_ROWS: usize = 1 << 13;

/// A portion of the parsed input: the Parquet tables from one parser thread whose word ids share one local vocabulary.
#[derive(Serialize, Deserialize)]
pub(crate) struct Part {
    pub(crate) content: Content,
    #[serde(skip)]
    pub(super) folder: PathBuf,
    name: String,
    /// The non-empty Parquet tables of this part of the parsed input, each with its row count.
    tables: Vec<(Table, u64)>,
}

impl Part {
    pub(crate) fn path(&self, table: Table) -> PathBuf {
        self.folder.join(table.file_name(&self.name))
    }

    pub(super) fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.tables.iter().map(|&(table, _)| self.path(table))
    }

    pub(crate) fn rows(&self, table: Table) -> u64 {
        self.tables.iter().find(|&&(listed, _)| listed == table).map_or(0, |&(_, rows)| rows)
    }

    /// Returns the number of n-grams or tokens in this part of the parsed input, not counting its vocabulary.
    pub(crate) fn total_rows(&self) -> u64 {
        self.tables.iter().map(|&(_, rows)| rows).sum::<u64>() - self.rows(Table::Vocabulary)
    }

    pub(super) fn words(&self) -> usize {
        self.rows(Table::Vocabulary) as usize
    }

    /// Returns the length of the longest n-gram in this part of the parsed input, or 0 if it holds text.
    pub(crate) fn order(&self) -> usize {
        if let Some(&(Table::Grams(order), _)) = self.tables.iter().max() { order } else { 0 }
    }

    pub(crate) fn read(&self, table: Table, visit: impl FnMut(&RecordBatch) -> Result<()>) -> Result<()> {
        if self.rows(table) == 0 { Ok(()) } else { read_batches(&self.path(table), visit) }
    }
}

/// Returns the word ids in one column of an Arrow batch of parsed input.
pub(crate) fn ids(batch: &RecordBatch, column: usize) -> &[u32] {
    batch.column(column).as_primitive::<UInt32Type>().values()
}

fn read_batches(path: &Path, mut visit: impl FnMut(&RecordBatch) -> Result<()>) -> Result<()> {
    let batches = ParquetRecordBatchReaderBuilder::try_new(File::open(path)?)?.with_batch_size(READ_ROWS).build()?;
    batches.into_iter().try_for_each(|batch| visit(&batch?))
}

/// Returns the Parquet writer settings for the tables of parsed input. Word ids are already dense and no query filters
/// on them, so dictionaries and statistics would only cost time.
fn id_properties() -> WriterProperties {
    WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None)
        .build()
}

/// Writes the Arrow batches of one parser thread to Parquet files in `folder`, and returns them as parts: sets of
/// tables that share a vocabulary. Each vocabulary batch ends a part.
pub(super) fn write_parts(
    folder: &Path,
    parser: usize,
    content: Content,
    batches: impl IntoIterator<Item = (Table, RecordBatch)>,
) -> Result<Vec<Part>> {
    let new_part = |number: usize| Part {
        content,
        folder: folder.to_owned(),
        name: format!("{parser}-{number}"),
        tables: Vec::new(),
    };
    let mut parts = Vec::new();
    let mut part = new_part(0);
    let mut writers = BTreeMap::new();
    for (table, batch) in batches {
        if batch.num_rows() == 0 {
            continue;
        }
        let writer = match writers.entry(table) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let file = File::create(part.path(table))?;
                entry.insert(ArrowWriter::try_new(file, batch.schema(), Some(id_properties()))?)
            }
        };
        writer.write(&batch)?;
        if writer.in_progress_size() >= ROW_GROUP_BYTES {
            writer.flush()?;
        }

        if table == Table::Vocabulary {
            for (table, writer) in std::mem::take(&mut writers) {
                let written = writer.close()?;
                part.tables.push((table, written.file_metadata().num_rows() as u64));
            }
            parts.push(part);
            part = new_part(parts.len());
        }
    }
    Ok(parts)
}
