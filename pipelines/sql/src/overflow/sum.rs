//! A `sum` that fails if its result does not fit its type.
//!
//! It runs DataFusion's `sum` on a wider type, and narrows the result at the end. So only the total has to fit,
//! whatever the order of the rows and the number of threads.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType, FieldRef};
use datafusion::error::Result;
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Documentation, GroupsAccumulator, ReversedUDAF, SetMonotonicity,
    Signature,
};

use super::accumulators::{SlidingDistinctSum, Widened};

pub(crate) fn checked_sum() -> AggregateUDF {
    CheckedSum(Sum::new()).into()
}

/// Given the result field of a SQL `sum`, returns a field of a wider decimal type in which to accumulate it. Returns
/// `None` if the result is neither an integer nor a decimal.
fn widen(result: &FieldRef) -> Option<FieldRef> {
    let wide = match *result.data_type() {
        DataType::Int64 | DataType::UInt64 => DataType::Decimal128(DECIMAL128_MAX_PRECISION, 0),
        DataType::Decimal32(_, scale) | DataType::Decimal64(_, scale) => {
            DataType::Decimal128(DECIMAL128_MAX_PRECISION, scale)
        }
        DataType::Decimal128(_, scale) => DataType::Decimal256(DECIMAL256_MAX_PRECISION, scale),
        // There is no wider type, but the result's digits are still checked.
        DataType::Decimal256(..) => result.data_type().clone(),
        _ => return None,
    };
    Some(Arc::new(result.as_ref().clone().with_data_type(wide)))
}

/// Creates an accumulator for SQL's `sum` with the closure `create`. For integers and decimals it adds in a wider type,
/// so that overflow is detected.
fn create_widened<A: ?Sized>(
    args: AccumulatorArgs,
    create: impl FnOnce(AccumulatorArgs) -> Result<Box<A>>,
    boxed: impl FnOnce(Widened<A>) -> Box<A>,
) -> Result<Box<A>> {
    let Some(return_field) = widen(&args.return_field) else { return create(args) };
    let result_type = args.return_type().clone();
    let wide_type = return_field.data_type().clone();
    let inner = create(AccumulatorArgs { return_field, ..args })?;
    Ok(boxed(Widened { inner, wide_type, result_type }))
}

/// A SQL `sum` that fails on overflow. It wraps DataFusion's, without the two shortcuts that can wrap around: taking
/// the total from statistics, and rewriting `sum(x + 1)` with a product.
#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedSum(Sum);

impl AggregateUDFImpl for CheckedSum {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let return_field = widen(&args.return_field).unwrap_or(args.return_field);
        self.0.state_fields(StateFieldsArgs { return_field, ..args })
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        create_widened(args, |args| self.0.accumulator(args), |widened| Box::new(widened))
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match (args.is_distinct, args.return_type()) {
            (true, DataType::Int64) => Ok(Box::new(SlidingDistinctSum::default())),
            // DataFusion rejects other types, with an error that names the type.
            (true, _) => self.0.create_sliding_accumulator(args),
            (false, _) => {
                create_widened(args, |args| self.0.create_sliding_accumulator(args), |widened| Box::new(widened))
            }
        }
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        self.0.groups_accumulator_supported(args)
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        create_widened(args, |args| self.0.create_groups_accumulator(args), |widened| Box::new(widened))
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        self.0.reverse_expr()
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        self.0.order_sensitivity()
    }

    fn set_monotonicity(&self, data_type: &DataType) -> SetMonotonicity {
        self.0.set_monotonicity(data_type)
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.0.documentation()
    }
}
