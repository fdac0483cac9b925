//! Converts sort rows to and from Arrow batches. A batch has a column for each word id or for each 64-bit limb of the
//! key, followed by the columns of the value.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, UInt64Type};
use arrow_array::{ArrayRef, Float32Array, RecordBatch, UInt64Array};
use arrow_schema::{DataType, SchemaRef};
use gramstore_segments::plain::grams::Weights;

use super::packing::Packing;
use crate::error::Result;
use crate::stage::ids;

impl Packing {
    /// Packs the n-grams of a staged Arrow batch, from a given row on, into a flat array of sort rows, one column at a
    /// time. Word ids are mapped through a table of their ids in the merged vocabulary.
    pub(crate) fn pack_batch(&self, batch: &RecordBatch, first: usize, final_ids: &[u32], limbs: &mut [u64]) {
        limbs.fill(0);
        for column in 0..self.order() {
            let (limb, shift) = self.place(column);
            for (row, &id) in limbs.chunks_exact_mut(self.width()).zip(&ids(batch, column)[first..]) {
                let placed = u128::from(final_ids[id as usize]) << shift;
                row[limb] |= (placed >> 64) as u64;
                row[limb + 1] |= placed as u64;
            }
        }
        self.set_values(&batch.columns()[self.order()..], first, limbs);
    }

    /// Converts an Arrow batch that has a column for each `u64` of the packed n-gram key into sort rows, and appends
    /// them to a flat array of rows.
    pub(super) fn append_batch(&self, batch: &RecordBatch, limbs: &mut Vec<u64>) {
        let start = limbs.len();
        limbs.resize(start + batch.num_rows() * self.width(), 0);
        let (keys, values) = batch.columns().split_at(self.key_limbs());
        for (limb, column) in keys.iter().enumerate() {
            let rows = limbs[start..].chunks_exact_mut(self.width());
            rows.zip(column.as_primitive::<UInt64Type>().values()).for_each(|(row, &key)| row[limb] = key);
        }
        self.set_values(values, 0, &mut limbs[start..]);
    }

    fn set_values(&self, columns: &[ArrayRef], first: usize, limbs: &mut [u64]) {
        let values = limbs.iter_mut().skip(self.width() - 1).step_by(self.width());
        if let Some(counts) = columns[0].as_primitive_opt::<UInt64Type>() {
            values.zip(&counts.values()[first..]).for_each(|(value, &count)| *value = count);
        } else {
            let floats = |column: usize| &columns[column].as_primitive::<Float32Type>().values()[first..];
            let weights = floats(0).iter().zip(floats(1)).map(|(&logprob, &backoff)| Weights { logprob, backoff });
            values.zip(weights).for_each(|(value, weights)| *value = bytemuck::cast(weights));
        }
    }

    /// Converts packed n-gram rows to an Arrow batch, with a column for each `u64` of the key and then the count or
    /// weights.
    pub(super) fn to_batch(self, limbs: &[u64], schema: SchemaRef) -> Result<RecordBatch> {
        let rows = || limbs.chunks_exact(self.width());
        let column = |limb: usize| Arc::new(UInt64Array::from_iter_values(rows().map(|row| row[limb]))) as ArrayRef;
        let mut columns: Vec<_> = (0..self.key_limbs()).map(column).collect();
        if schema.field(self.key_limbs()).data_type() == &DataType::UInt64 {
            columns.push(column(self.width() - 1));
        } else {
            let weights = || rows().map(|row| bytemuck::cast::<u64, Weights>(self.value(row)));
            columns.push(Arc::new(Float32Array::from_iter_values(weights().map(|weights| weights.logprob))));
            columns.push(Arc::new(Float32Array::from_iter_values(weights().map(|weights| weights.backoff))));
        }
        Ok(RecordBatch::try_new(schema, columns)?)
    }
}
