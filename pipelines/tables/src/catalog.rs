//! Looks up the SQL tables of a store version by name.

use std::sync::Arc;

use anyhow::Result;
use gramstore_reader::internal::SnapshotInternals;

use crate::table::Table;
use crate::version::Version;
use crate::{contexts, grams, manifest, staged, vectors, vocabulary};

impl Version {
    /// Returns the names of a store version's SQL tables: one for each of its segments, and those that every version
    /// has.
    pub fn table_names(&self) -> Vec<&'static str> {
        let segments = self.snapshot.descriptor().segments.keys().map(|kind| kind.name());
        segments.chain(["vocabulary", "staged", "staged_sentences"]).chain(manifest::NAMES).collect()
    }

    /// Opens the SQL table `name` of a store version. Returns `None` if the name is unknown, and fails if the version
    /// lacks the segment that the table reads.
    pub fn table(&self, name: &str) -> Result<Option<Arc<dyn Table>>> {
        let snapshot = self.snapshot.clone();
        Ok(Some(match name {
            "counts" => Arc::new(grams::CountsTable::new(snapshot)?),
            "lm" => Arc::new(grams::LmTable::new(snapshot)?),
            "contexts" => Arc::new(contexts::ContextsTable::new(snapshot)?),
            "vectors" => Arc::new(vectors::VectorsTable::new(snapshot)?),
            "vocabulary" => Arc::new(vocabulary::VocabularyTable(snapshot)),
            "staged" => Arc::new(staged::StagedGrams(self.clone())),
            "staged_sentences" => Arc::new(staged::StagedSentences(self.clone())),
            _ => return Ok(manifest::table(name, self)),
        }))
    }
}
