//! The table `vectors`, and the result of the table function `similar`.

use std::sync::Arc;

use anyhow::Result;
use arrow_schema::{DataType, SchemaRef};
use gramstore_query::{DEFAULT_K, Queries};
use gramstore_reader::Snapshot;
use gramstore_segments::vectors::InspectVectors;

use crate::batches::{BatchBuilder, Cell, required, schema};
use crate::selection::Selection;
use crate::table::Table;

pub(crate) struct VectorsTable(Arc<Snapshot>);

impl VectorsTable {
    const VECTOR_COLUMN: usize = 3;

    pub(crate) fn new(snapshot: Arc<Snapshot>) -> Result<Self> {
        snapshot.vectors()?;
        Ok(Self(snapshot))
    }
}

impl Table for VectorsTable {
    fn schema(&self) -> SchemaRef {
        schema([
            required("word", DataType::Utf8),
            required("stem", DataType::Utf8),
            required("count", DataType::UInt64),
            required("vector", DataType::new_list(DataType::Float32, true)),
        ])
    }

    fn filterable_columns(&self) -> Vec<String> {
        vec!["word".to_owned(), "stem".to_owned()]
    }

    fn list(&self, _: usize, selection: &Selection, out: &mut BatchBuilder) -> Result<()> {
        let entries = self.0.vectors()?.entries();
        for entry in
            entries.filter(|entry| selection.allows("word", entry.word()) && selection.allows("stem", entry.stem()))
        {
            let values = if out.reads(Self::VECTOR_COLUMN) { entry.values().collect() } else { Vec::new() };
            let cells =
                [Cell::Text(entry.word()), Cell::Text(entry.stem()), Cell::Count(entry.count()), Cell::Vector(&values)];
            out.push(|column| cells[column])?;
        }
        Ok(())
    }
}

/// The table that the SQL function `similar` returns: the requested number of words whose vectors are nearest to a
/// phrase, the nearest first.
pub struct SimilarTable {
    snapshot: Arc<Snapshot>,
    phrase: String,
    k: usize,
    min_count: Option<u64>,
}

impl SimilarTable {
    pub fn new(snapshot: Arc<Snapshot>, phrase: String, k: Option<usize>, min_count: Option<u64>) -> Result<Self> {
        snapshot.vectors()?;
        Ok(Self { snapshot, phrase, k: k.unwrap_or(DEFAULT_K), min_count })
    }
}

impl Table for SimilarTable {
    fn schema(&self) -> SchemaRef {
        schema([required("word", DataType::Utf8), required("score", DataType::Float64)])
    }

    fn list(&self, _: usize, _: &Selection, out: &mut BatchBuilder) -> Result<()> {
        for (word, score) in Queries::new(&self.snapshot).similar(&self.phrase, self.k, self.min_count)?.words {
            out.push(|column| [Cell::Text(word), Cell::Score(score)][column])?;
        }
        Ok(())
    }
}
