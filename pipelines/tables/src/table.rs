//! What every table offers, and one scan of it.

use std::sync::Arc;

use anyhow::Result;
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use crate::batches::Batches;
use crate::selection::Selection;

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
        // A listing that has given all the rows that are wanted is ended by an error.
        if out.is_satisfied() { Ok(()) } else { finished }
    }
}
