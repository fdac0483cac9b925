//! The SQL table `contexts`: each phrase (one or two words), with the contexts (pairs of left and right neighbour
//! words) that it shares with at least one other phrase.

use std::sync::Arc;

use anyhow::Result;
use arrow_schema::{DataType, SchemaRef};
use gramstore_reader::Snapshot;
use gramstore_segments::contexts::InspectContexts;

use crate::batches::{BatchBuilder, Cell, required, schema};
use crate::selection::Selection;
use crate::table::Table;

pub(crate) struct ContextsTable(Arc<Snapshot>);

impl ContextsTable {
    pub(crate) fn new(snapshot: Arc<Snapshot>) -> Result<Self> {
        snapshot.contexts()?;
        Ok(Self(snapshot))
    }
}

impl Table for ContextsTable {
    fn schema(&self) -> SchemaRef {
        schema([
            required("phrase", DataType::Utf8),
            required("context", DataType::Utf8),
            required("count", DataType::UInt64),
        ])
    }

    fn filterable_columns(&self) -> Vec<String> {
        vec!["phrase".to_owned()]
    }

    fn list(&self, _: usize, selection: &Selection, out: &mut BatchBuilder) -> Result<()> {
        let contexts = self.0.contexts()?;
        let mut row = |phrase: &str, context: [&str; 2], count: u64| {
            out.push(|column| [Cell::Text(phrase), Cell::Words(&context), Cell::Count(count)][column])
        };
        match selection.allowed("phrase") {
            Some(phrases) => phrases.iter().try_for_each(|phrase| contexts.list(Some(phrase), &mut row))?,
            None => contexts.list(None, row)?,
        }
        Ok(())
    }
}
