//! The trait that all tables implement, and the scan that reads one.

use std::sync::Arc;

use anyhow::Result;
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use crate::batches::BatchBuilder;
use crate::selection::Selection;

/// A SQL table. Its rows are divided into numbered *splits*, which can be scanned in parallel.
pub trait Table: Send + Sync {
    fn schema(&self) -> SchemaRef;

    /// Returns the names of the table's columns on which it can apply SQL filters itself, given as a [`Selection`].
    fn filterable_columns(&self) -> Vec<String> {
        Vec::new()
    }

    /// Returns the numbers of the table's splits that may have rows passing the query's filters. A split is a part that
    /// can be scanned on its own, such as one n-gram order.
    fn splits(&self, _: &Selection) -> Vec<usize> {
        vec![0]
    }

    /// Scans one split, or independently readable part, of the table, and adds to the scan's output exactly the rows
    /// that pass the query's filters.
    fn list(&self, split: usize, selection: &Selection, out: &mut BatchBuilder) -> Result<()>;
}

/// A query's scan of one table: its projection, filters and row limit.
pub struct Scan {
    pub table: Arc<dyn Table>,
    /// The columns that the SQL query reads, as indexes into the table's schema.
    pub columns: Vec<usize>,
    pub selection: Selection,
    pub limit: Option<usize>,
}

impl Scan {
    /// Reads the table's parts with the numbers in the list `splits`, and passes each record batch to the callback
    /// `emit`. Stops early at the query's row limit, or when `emit` returns `false`.
    pub fn run(&self, splits: &[usize], emit: &mut dyn FnMut(RecordBatch) -> bool) -> Result<()> {
        let mut out = BatchBuilder::new(&self.table.schema(), &self.columns, self.limit, emit)?;
        let listed = splits.iter().try_for_each(|&split| self.table.list(split, &self.selection, &mut out));
        let finished = listed.and_then(|()| Ok(out.flush()?));
        // `BatchBuilder` stops a scan early by returning an error, which is not a failure.
        if out.is_done() { Ok(()) } else { finished }
    }
}
