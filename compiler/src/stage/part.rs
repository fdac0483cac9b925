//! A part of a staged shard: the Parquet tables that share one vocabulary.
//!
//! Its files are `NAME.vocabulary.parquet`, and `NAME.tokens.parquet` or `NAME.N-grams.parquet`.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::Content;
use crate::error::Result;

const ROW_GROUP_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Table {
    /// It comes last, and ends the part.
    Vocabulary,
    Tokens,
    Grams(usize),
}

pub(crate) struct Part {
    pub(crate) content: Content,
    prefix: PathBuf,
    rows: BTreeMap<Table, u64>,
}

impl Part {
    fn path(&self, table: Table) -> PathBuf {
        self.prefix.with_extension(match table {
            Table::Vocabulary => "vocabulary.parquet".to_owned(),
            Table::Tokens => "tokens.parquet".to_owned(),
            Table::Grams(order) => format!("{order}-grams.parquet"),
        })
    }

    pub(crate) fn rows(&self, table: Table) -> u64 {
        self.rows.get(&table).copied().unwrap_or(0)
    }

    /// Its n-grams or tokens.
    pub(crate) fn total_rows(&self) -> u64 {
        self.rows.values().sum::<u64>() - self.rows(Table::Vocabulary)
    }

    /// The length of its longest n-gram; 0 for text.
    pub(crate) fn order(&self) -> usize {
        if let Some((&Table::Grams(order), _)) = self.rows.last_key_value() { order } else { 0 }
    }

    pub(crate) fn read(&self, table: Table, mut visit: impl FnMut(&RecordBatch) -> Result<()>) -> Result<()> {
        if self.rows(table) == 0 {
            return Ok(());
        }
        let batches = ParquetRecordBatchReaderBuilder::try_new(File::open(self.path(table))?)?
            .with_batch_size(1 << 13)
            .build()?;
        batches.into_iter().try_for_each(|batch| visit(&batch?))
    }
}

/// Writes the batches of one parser, part after part.
pub(super) fn write_parts(
    folder: &Path,
    parser: usize,
    content: Content,
    batches: impl IntoIterator<Item = (Table, RecordBatch)>,
) -> Result<Vec<Part>> {
    // Ids are dense already and no query filters on them, so dictionaries and statistics only cost time.
    let properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None)
        .build();
    let new_part =
        |number: usize| Part { content, prefix: folder.join(format!("{parser}-{number}")), rows: BTreeMap::new() };
    let (mut parts, mut part, mut writers) = (Vec::new(), new_part(0), BTreeMap::new());
    for (table, batch) in batches {
        if batch.num_rows() == 0 {
            continue;
        }
        let writer = match writers.entry(table) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(ArrowWriter::try_new(
                File::create(part.path(table))?,
                batch.schema(),
                Some(properties.clone()),
            )?),
        };
        writer.write(&batch)?;
        if writer.in_progress_size() >= ROW_GROUP_BYTES {
            writer.flush()?;
        }
        *part.rows.entry(table).or_default() += batch.num_rows() as u64;
        if table == Table::Vocabulary {
            std::mem::take(&mut writers).into_values().try_for_each(|writer| writer.close().map(drop))?;
            let next = new_part(parts.len() + 1);
            parts.push(std::mem::replace(&mut part, next));
        }
    }
    Ok(parts)
}
