//! The tables `staged` and `staged_sentences`: each input's rows as they were parsed, with word ids converted back to
//! text.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, UInt32Type, UInt64Type};
use arrow_schema::{DataType, SchemaRef};
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::staging;
use gramstore_segments::Words;
use gramstore_segments::text::END;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};

use crate::batches::{BatchBuilder, Cell, nullable, required, schema};
use crate::selection::Selection;
use crate::table::Table;
use crate::version::Version;

/// One Parquet file of the n-grams or tokens that a build parsed from an input file (a shard), with the path of the
/// vocabulary file for its word ids.
struct StagedFile<'a> {
    shard: &'a str,
    table: staging::Table,
    path: PathBuf,
    vocabulary: PathBuf,
}

/// Returns the Parquet files in which a build staged the parsed rows of a store version's inputs, for those inputs that
/// pass the query's filter on the column `shard`.
fn files<'a>(version: &'a Version, selection: &Selection) -> Result<Vec<StagedFile<'a>>> {
    let mut files = Vec::new();
    for (input, folder) in version.snapshot.descriptor().inputs.iter().zip(&version.staged) {
        if !selection.allows("shard", &input.name) {
            continue;
        }
        let entries =
            folder.read_dir().with_context(|| format!("the staged files of {} are not in this store", input.name))?;
        let mut names =
            entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect::<Result<Vec<_>>>()?;
        names.sort();
        for name in names {
            let Some((part, table)) = staging::Table::parse_file_name(&name) else { continue };
            let vocabulary = folder.join(staging::Table::Vocabulary.file_name(part));
            files.push(StagedFile { shard: &input.name, table, path: folder.join(name), vocabulary });
        }
    }
    Ok(files)
}

fn batches(path: &Path) -> Result<ParquetRecordBatchReader> {
    let open = || anyhow::Ok(ParquetRecordBatchReaderBuilder::try_new(File::open(path)?)?.build()?);
    open().with_context(|| path.display().to_string())
}

impl StagedFile<'_> {
    fn damaged(&self) -> anyhow::Error {
        anyhow!("{} is damaged\n  help: the next build stages its input again", self.path.display())
    }

    fn words(&self) -> Result<Words> {
        let mut words = Words::default();
        for batch in batches(&self.vocabulary)? {
            let batch = batch?;
            let column = batch.columns().first().and_then(|column| column.as_string_opt::<i32>());
            let column = column.ok_or_else(|| self.damaged())?;
            column.iter().flatten().for_each(|word| words.push(word));
        }
        Ok(words)
    }

    /// Returns the word columns (one for each position of the n-gram) of a record batch from a staged Parquet file, as
    /// word ids. Fails if an id is out of range for the vocabulary `words`.
    fn ids<'b>(&self, batch: &'b RecordBatch, order: usize, words: &Words) -> Result<Vec<&'b [u32]>> {
        let column = |index: usize| {
            let ids: &[u32] = batch.columns().get(index)?.as_primitive_opt::<UInt32Type>()?.values();
            ids.iter().all(|&id| (id as usize) < words.len()).then_some(ids)
        };
        (0..order).map(column).collect::<Option<_>>().ok_or_else(|| self.damaged())
    }

    /// Reads a Parquet file of n-grams parsed from one input, and adds them to the scan's output as rows of the SQL
    /// table `staged`.
    fn list_grams(&self, order: usize, out: &mut BatchBuilder) -> Result<()> {
        let words = self.words()?;
        let mut gram = Vec::new();
        for batch in batches(&self.path)? {
            let batch = batch?;
            let ids = self.ids(&batch, order, &words)?;
            let counts = batch.column_by_name("count").and_then(|column| column.as_primitive_opt::<UInt64Type>());
            let [logprobs, backoffs] =
                ["logprob", "backoff"].map(|name| batch.column_by_name(name)?.as_primitive_opt::<Float32Type>());
            for row in 0..batch.num_rows() {
                gram.clear();
                gram.extend(ids.iter().map(|ids| words.get(ids[row])));
                out.push(|column| match column {
                    0 => Cell::Text(self.shard),
                    1 => Cell::Order(order),
                    2 => Cell::Words(&gram),
                    3 => counts.map_or(Cell::Null, |counts| Cell::Count(counts.value(row))),
                    4 => logprobs.map_or(Cell::Null, |logprobs| Cell::Weight(logprobs.value(row))),
                    _ => backoffs.map_or(Cell::Null, |backoffs| Cell::Weight(backoffs.value(row))),
                })?;
            }
        }
        Ok(())
    }

    /// Reads a Parquet file of tokens parsed from one input, and adds each sentence to the scan's output as a row of
    /// the SQL table `staged_sentences`.
    fn list_sentences(&self, out: &mut BatchBuilder) -> Result<()> {
        let words = self.words()?;
        // A sentence may continue in the next batch.
        let mut sentence = Vec::new();
        for batch in batches(&self.path)? {
            let batch = batch?;
            let ids = self.ids(&batch, 1, &words)?[0];
            for word in ids.iter().map(|&id| words.get(id)) {
                if word != END {
                    sentence.push(word);
                    continue;
                }
                let after_begin_marker = sentence.get(1..).unwrap_or_default();
                out.push(|column| [Cell::Text(self.shard), Cell::Words(after_begin_marker)][column])?;
                sentence.clear();
            }
        }
        Ok(())
    }
}

pub(crate) struct StagedGrams(pub(crate) Version);

impl Table for StagedGrams {
    fn schema(&self) -> SchemaRef {
        schema([
            required("shard", DataType::Utf8),
            required("n", DataType::UInt8),
            required("gram", DataType::Utf8),
            nullable("count", DataType::UInt64),
            nullable("logprob", DataType::Float32),
            nullable("backoff", DataType::Float32),
        ])
    }

    fn filterable_columns(&self) -> Vec<String> {
        ["shard", "n"].map(str::to_owned).into()
    }

    fn list(&self, _: usize, selection: &Selection, out: &mut BatchBuilder) -> Result<()> {
        for file in files(&self.0, selection)? {
            if let staging::Table::Grams(order) = file.table
                && selection.allows_order(order)
            {
                file.list_grams(order, out)?;
            }
        }
        Ok(())
    }
}

pub(crate) struct StagedSentences(pub(crate) Version);

impl Table for StagedSentences {
    fn schema(&self) -> SchemaRef {
        schema([required("shard", DataType::Utf8), required("sentence", DataType::Utf8)])
    }

    fn filterable_columns(&self) -> Vec<String> {
        vec!["shard".to_owned()]
    }

    fn list(&self, _: usize, selection: &Selection, out: &mut BatchBuilder) -> Result<()> {
        for file in files(&self.0, selection)? {
            if file.table == staging::Table::Tokens {
                file.list_sentences(out)?;
            }
        }
        Ok(())
    }
}
