//! Decodes the rows of an Arrow IPC file (Feather version 2) or stream. One record batch is in memory at a time.

mod cells;
mod messages;

use arrow_array::RecordBatch;
use arrow_ipc::reader::FileDecoder;

use self::cells::Leaf;
use self::messages::{FORMAT, Index, MessageKind, damaged};
use super::file::{ColumnInfo, ColumnarFile, Row, RowVisitor, catching_panics};
use crate::error::Result;
use crate::read::lists::CellWriter;
use crate::read::sources::Extent;

pub(super) struct ArrowFile {
    extent: Extent,
    index: Index,
    columns: Vec<ColumnInfo>,
    /// For each column of the file, the path to its values in an Arrow record batch.
    leaves: Vec<Leaf>,
}

impl ArrowFile {
    pub(super) fn open(extent: &Extent) -> Result<Self> {
        let index = catching_panics(FORMAT, || Index::read(extent))?;
        let (columns, leaves) = cells::leaves(index.schema.fields()).into_iter().unzip();
        Ok(Self { extent: extent.clone(), index, columns, leaves })
    }
}

/// One row of a decoded Arrow record batch, with the path to each column that is being read.
struct BatchRow<'a> {
    batch: &'a RecordBatch,
    leaves: &'a [(usize, &'a Leaf)],
    row: usize,
}

impl Row for BatchRow<'_> {
    fn write_cell(&mut self, index: usize, out: &mut CellWriter) -> Result<()> {
        let (field, leaf) = self.leaves[index];
        cells::write_values(self.batch.column(field), self.row, &leaf.children, out);
        Ok(())
    }
}

impl ColumnarFile for ArrowFile {
    fn columns(&self) -> &[ColumnInfo] {
        &self.columns
    }

    fn for_each_row(&self, columns: &[usize], _: usize, visit: &mut RowVisitor) -> Result<()> {
        let mut fields: Vec<usize> = columns.iter().map(|&column| self.leaves[column].field).collect();
        fields.sort_unstable();
        fields.dedup();
        let projected = |leaf: &Leaf| fields.partition_point(|&field| field < leaf.field);
        let leaves: Vec<_> =
            columns.iter().map(|&column| &self.leaves[column]).map(|leaf| (projected(leaf), leaf)).collect();
        let mut decoder = FileDecoder::new(self.index.schema.clone(), self.index.version).with_projection(fields);
        catching_panics(FORMAT, || {
            for (kind, block) in &self.index.messages {
                let message = messages::read_message(&self.extent, block)?;
                if *kind == MessageKind::Dictionary {
                    decoder.read_dictionary(block, &message).map_err(damaged)?;
                    continue;
                }
                let Some(batch) = decoder.read_record_batch(block, &message).map_err(damaged)? else { continue };
                for row in 0..batch.num_rows() {
                    let wants_more = visit(&mut BatchRow { batch: &batch, leaves: &leaves, row })?;
                    if !wants_more {
                        return Ok(());
                    }
                }
            }
            Ok(())
        })
    }

    fn warning(&self) -> Option<&'static str> {
        (!self.index.has_end_marker)
            .then_some("the Arrow stream has no end marker, so it may be truncated or unfinished")
    }
}
