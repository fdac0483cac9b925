//! A store as Arrow tables and functions. All work for each row is here, where it is optimised, and none is in the
//! crate that calls DataFusion.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

mod batches;
mod contexts;
pub mod functions;
mod grams;
mod manifest;
pub mod print;
mod selection;
mod staged;
mod vocabulary;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use batches::Batches;
use gramstore_reader::Snapshot;
use gramstore_reader::internal::SnapshotInternals;
pub use selection::{Allowed, Selection};

/// Rows that can be listed in pieces, side by side.
pub trait Table: Send + Sync {
    fn schema(&self) -> SchemaRef;

    /// The columns that a [`Selection`] may restrict.
    fn selectable(&self) -> Vec<String> {
        Vec::new()
    }

    /// The numbers of the pieces that may have selected rows.
    fn pieces(&self, _: &Selection) -> Vec<usize> {
        vec![0]
    }

    /// Adds exactly the selected rows of one piece.
    fn list(&self, piece: usize, selection: &Selection, out: &mut Batches) -> Result<()>;
}

/// What a query wants of a table.
pub struct Scan {
    pub table: Arc<dyn Table>,
    pub columns: Vec<usize>,
    pub selection: Selection,
    pub limit: Option<usize>,
}

impl Scan {
    /// Hands the rows of some pieces to `emit`, until it returns false.
    pub fn run(&self, pieces: &[usize], emit: &mut dyn FnMut(RecordBatch) -> bool) -> Result<()> {
        let mut out = Batches::new(&self.table.schema(), &self.columns, self.limit, emit)?;
        let listed = pieces.iter().try_for_each(|&piece| self.table.list(piece, &self.selection, &mut out));
        let finished = listed.and_then(|()| Ok(out.flush()?));
        if out.is_satisfied() { Ok(()) } else { finished }
    }
}

/// One version of a store, as tables.
#[derive(Clone)]
pub struct Version {
    pub store: PathBuf,
    pub snapshot: Arc<Snapshot>,
    /// Where the files of each input are, in the order of the descriptor.
    pub staged: Vec<PathBuf>,
    /// Whether `versions`, `segments` and `shards` have the rows of all versions, or of this one alone.
    pub lists_all: bool,
}

impl Version {
    pub fn new(store: PathBuf, snapshot: Arc<Snapshot>) -> Self {
        let staging = gramstore_schemas::paths::StorePaths::new(&store).staging();
        let staged = snapshot.descriptor().inputs.iter().map(|input| staging.join(&input.staged)).collect();
        Self { store, snapshot, staged, lists_all: false }
    }

    /// The tables of the segments that it has, and all others.
    pub fn table_names(&self) -> Vec<&'static str> {
        let segments = self.snapshot.descriptor().segments.keys().map(|kind| kind.name());
        segments.chain(["vocabulary", "staged", "staged_sentences"]).chain(manifest::NAMES).collect()
    }

    /// `None` if no store has a table of this name.
    pub fn table(&self, name: &str) -> Result<Option<Arc<dyn Table>>> {
        let snapshot = self.snapshot.clone();
        Ok(Some(match name {
            "counts" => Arc::new(grams::CountsTable::new(snapshot)?),
            "lm" => Arc::new(grams::LmTable::new(snapshot)?),
            "contexts" => Arc::new(contexts::ContextsTable::new(snapshot)?),
            "vocabulary" => Arc::new(vocabulary::VocabularyTable(snapshot)),
            "staged" => Arc::new(staged::StagedGrams(self.clone())),
            "staged_sentences" => Arc::new(staged::StagedSentences(self.clone())),
            _ => return Ok(manifest::table(name, self)),
        }))
    }
}
