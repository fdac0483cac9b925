//! Rows to and from Arrow batches, which have a column for each id and then those of the value.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, UInt64Type};
use arrow_array::{ArrayRef, Float32Array, RecordBatch, UInt32Array, UInt64Array};
use arrow_schema::{DataType, SchemaRef};
use gramstore_segments::grams::Weights;

use super::packing::Packing;
use crate::error::Result;
use crate::stage::ids;

impl Packing {
    /// Fills `limbs` with the rows of a batch from `first` on, one column at a time.
    pub(crate) fn pack_batch(
        &self,
        batch: &RecordBatch,
        first: usize,
        final_id: impl Fn(u32) -> u32,
        limbs: &mut [u64],
    ) {
        let order = self.order();
        let width = self.width();
        limbs.fill(0);
        for column in 0..order {
            let (limb, shift) = self.place(column);
            for (row, &id) in limbs.chunks_exact_mut(width).zip(&ids(batch, column)[first..]) {
                row[limb] |= u64::from(final_id(id)) << shift;
            }
        }
        let values = limbs.iter_mut().skip(width - 1).step_by(width);
        if let Some(counts) = batch.column(order).as_primitive_opt::<UInt64Type>() {
            values.zip(&counts.values()[first..]).for_each(|(value, &count)| *value = count);
        } else {
            let floats = |column: usize| &batch.column(column).as_primitive::<Float32Type>().values()[first..];
            let weights =
                floats(order).iter().zip(floats(order + 1)).map(|(&logprob, &backoff)| Weights { logprob, backoff });
            values.zip(weights).for_each(|(value, weights)| *value = bytemuck::cast(weights));
        }
    }

    pub(crate) fn unpack_batch(&self, limbs: &[u64], schema: SchemaRef) -> Result<RecordBatch> {
        let rows = || limbs.chunks_exact(self.width());
        let words = |column: usize| {
            Arc::new(UInt32Array::from_iter_values(rows().map(|row| self.word(row, column)))) as ArrayRef
        };
        let mut columns: Vec<_> = (0..self.order()).map(words).collect();
        if schema.field(self.order()).data_type() == &DataType::UInt64 {
            columns.push(Arc::new(UInt64Array::from_iter_values(rows().map(|row| self.value(row)))));
        } else {
            let weights = || rows().map(|row| bytemuck::cast::<u64, Weights>(self.value(row)));
            columns.push(Arc::new(Float32Array::from_iter_values(weights().map(|weights| weights.logprob))));
            columns.push(Arc::new(Float32Array::from_iter_values(weights().map(|weights| weights.backoff))));
        }
        Ok(RecordBatch::try_new(schema, columns)?)
    }
}
