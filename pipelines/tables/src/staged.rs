//! The tables `staged` and `staged_sentences`: each input's rows as they were parsed, with their words spelt out.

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
use gramstore_segments::tokens::END;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};

use crate::batches::{Batches, Cell, schema};
use crate::{Selection, Table, Version};

/// A table of a staged part.
struct StagedFile<'a> {
    shard: &'a str,
    table: staging::Table,
    path: PathBuf,
    vocabulary: PathBuf,
}

/// The files of the selected shards.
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
        files.extend(names.iter().filter_map(|name| {
            let (part, table) = staging::Table::of_file(name)?;
            let vocabulary = folder.join(staging::Table::Vocabulary.file_name(part));
            Some(StagedFile { shard: &input.name, table, path: folder.join(name), vocabulary })
        }));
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
            let column = batch
                .columns()
                .first()
                .and_then(|column| column.as_string_opt::<i32>())
                .ok_or_else(|| self.damaged())?;
            column.iter().flatten().for_each(|word| words.push(word));
        }
        Ok(words)
    }

    /// The first `order` columns, whose ids are all those of `words`.
    fn ids<'b>(&self, batch: &'b RecordBatch, order: usize, words: &Words) -> Result<Vec<&'b [u32]>> {
        let column = |index: usize| {
            let ids: &[u32] = batch.columns().get(index)?.as_primitive_opt::<UInt32Type>()?.values();
            ids.iter().all(|&id| (id as usize) < words.len()).then_some(ids)
        };
        (0..order).map(column).collect::<Option<_>>().ok_or_else(|| self.damaged())
    }
}

pub(crate) struct StagedGrams(pub(crate) Version);

impl Table for StagedGrams {
    fn schema(&self) -> SchemaRef {
        schema([
            ("shard", DataType::Utf8, false),
            ("n", DataType::UInt8, false),
            ("gram", DataType::Utf8, false),
            ("count", DataType::UInt64, true),
            ("logprob", DataType::Float32, true),
            ("backoff", DataType::Float32, true),
        ])
    }

    fn selectable(&self) -> Vec<String> {
        ["shard", "n"].map(str::to_owned).into()
    }

    fn list(&self, _: usize, selection: &Selection, out: &mut Batches) -> Result<()> {
        for file in files(&self.0, selection)? {
            let staging::Table::Grams(order) = file.table else { continue };
            if !selection.allows_order(order) {
                continue;
            }
            let (words, mut gram) = (file.words()?, Vec::new());
            for batch in batches(&file.path)? {
                let batch = batch?;
                let ids = file.ids(&batch, order, &words)?;
                let counts = batch.column_by_name("count").and_then(|column| column.as_primitive_opt::<UInt64Type>());
                let weights =
                    ["logprob", "backoff"].map(|name| batch.column_by_name(name)?.as_primitive_opt::<Float32Type>());
                for row in 0..batch.num_rows() {
                    gram.splice(.., ids.iter().map(|ids| words.get(ids[row])));
                    out.push(|column| match column {
                        0 => Cell::Text(file.shard),
                        1 => Cell::Order(order),
                        2 => Cell::Words(&gram),
                        3 => counts.map_or(Cell::Null, |counts| Cell::Count(counts.value(row))),
                        _ => weights[column - 4].map_or(Cell::Null, |weights| Cell::Weight(weights.value(row))),
                    })?;
                }
            }
        }
        Ok(())
    }
}

pub(crate) struct StagedSentences(pub(crate) Version);

impl Table for StagedSentences {
    fn schema(&self) -> SchemaRef {
        schema([("shard", DataType::Utf8, false), ("sentence", DataType::Utf8, false)])
    }

    fn selectable(&self) -> Vec<String> {
        vec!["shard".to_owned()]
    }

    fn list(&self, _: usize, selection: &Selection, out: &mut Batches) -> Result<()> {
        for file in files(&self.0, selection)?.iter().filter(|file| file.table == staging::Table::Tokens) {
            let (words, mut open) = (file.words()?, Vec::new());
            for batch in batches(&file.path)? {
                for word in file.ids(&batch?, 1, &words)?[0].iter().map(|&id| words.get(id)) {
                    if word != END {
                        open.push(word);
                        continue;
                    }
                    // The first word is the marker of the start.
                    out.push(|column| {
                        [Cell::Text(file.shard), Cell::Words(open.get(1..).unwrap_or_default())][column]
                    })?;
                    open.clear();
                }
            }
        }
        Ok(())
    }
}
