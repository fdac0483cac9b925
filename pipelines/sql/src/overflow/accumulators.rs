//! The accumulators of the checked `sum`.

use std::collections::HashMap;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{ScalarValue, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use gramstore_tables::decimals::exceeds_precision;

use super::overflow_error;

/// Casts the inputs or totals of a SQL `sum` to another Arrow type. A value that does not fit is an overflow error,
/// where Arrow's default would make it null.
fn cast_exactly(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let cast = cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() });
    cast.map_err(|_| overflow_error("the sum", to))
}

/// Wraps an accumulator of SQL's `sum` so that it adds in a wider numeric type. The total is narrowed to the result
/// type at the end, and is an error if it does not fit.
#[derive(Debug)]
pub(super) struct Widened<A: ?Sized> {
    pub(super) inner: Box<A>,
    pub(super) wide_type: DataType,
    pub(super) result_type: DataType,
}

impl<A: ?Sized> Widened<A> {
    fn widen(&self, values: &[ArrayRef]) -> Result<[ArrayRef; 1]> {
        Ok([cast_exactly(&values[0], &self.wide_type)?])
    }

    fn narrow(&self, totals: &ArrayRef) -> Result<ArrayRef> {
        let totals = cast_exactly(totals, &self.result_type)?;
        if exceeds_precision(&totals) { Err(overflow_error("the sum", &self.result_type)) } else { Ok(totals) }
    }
}

impl Accumulator for Widened<dyn Accumulator> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.inner.update_batch(&self.widen(values)?)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.inner.retract_batch(&self.widen(values)?)
    }

    fn supports_retract_batch(&self) -> bool {
        self.inner.supports_retract_batch()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let total = self.inner.evaluate()?;
        // A window function gets here for each row, so integers skip the cost of an array.
        match (&total, &self.result_type) {
            (&ScalarValue::Decimal128(Some(total), ..), DataType::UInt64) if let Ok(total) = u64::try_from(total) => {
                Ok(total.into())
            }
            (&ScalarValue::Decimal128(Some(total), ..), DataType::Int64) if let Ok(total) = i64::try_from(total) => {
                Ok(total.into())
            }
            _ => ScalarValue::try_from_array(&self.narrow(&total.to_array()?)?, 0),
        }
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.inner.state()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.inner.merge_batch(states)
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.inner.size()
    }
}

impl GroupsAccumulator for Widened<dyn GroupsAccumulator> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.inner.update_batch(&self.widen(values)?, groups, filter, group_count)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let totals = self.inner.evaluate(emit_to)?;
        self.narrow(&totals)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        self.inner.state(emit_to)
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], group_count: usize) -> Result<()> {
        self.inner.merge_batch(states, groups, group_count)
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        self.inner.convert_to_state(&self.widen(values)?, filter)
    }

    fn size(&self) -> usize {
        self.inner.size()
    }
}

/// The overflow-checked accumulator of SQL's `sum(DISTINCT x)` over a sliding window. DataFusion's own supports only
/// `Int64`, so it cannot be run on a wider type by [`Widened`].
#[derive(Debug, Default)]
pub(super) struct SlidingDistinctSum {
    /// How often each value occurs in the sliding window of a `sum(DISTINCT x)`.
    occurrences: HashMap<i64, usize>,
    total: i128,
}

impl Accumulator for SlidingDistinctSum {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for value in values[0].as_primitive::<Int64Type>().iter().flatten() {
            let occurrences = self.occurrences.entry(value).or_default();
            *occurrences += 1;
            if *occurrences == 1 {
                self.total += i128::from(value);
            }
        }
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for value in values[0].as_primitive::<Int64Type>().iter().flatten() {
            let Some(occurrences) = self.occurrences.get_mut(&value) else { continue };
            *occurrences -= 1;
            if *occurrences == 0 {
                self.occurrences.remove(&value);
                self.total -= i128::from(value);
            }
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let total = i64::try_from(self.total).map_err(|_| overflow_error("the sum", &DataType::Int64))?;
        Ok(ScalarValue::Int64((!self.occurrences.is_empty()).then_some(total)))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a window has no partial state")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a window has no partial state")
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.occurrences.capacity() * size_of::<(i64, usize)>()
    }
}
