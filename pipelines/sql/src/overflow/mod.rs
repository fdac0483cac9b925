//! Integer and decimal arithmetic that fails on overflow. DataFusion's own arithmetic wraps around, and has no option
//! to prevent that.

mod accumulators;
mod operators;
mod rewrite;
mod sum;

use std::fmt::Display;

use datafusion::arrow::datatypes::DataType;
use datafusion::error::DataFusionError;

pub(crate) use rewrite::{CheckedArithmetic, ConstantOverflow};
pub(crate) use sum::checked_sum;

use crate::error::external;

/// Returns the SQL error for an arithmetic result that overflows its type, with a hint to cast an operand. The argument
/// `what` names the result, such as "the sum".
fn overflow_error(what: impl Display, result_type: &DataType) -> DataFusionError {
    let exact = match result_type {
        DataType::Decimal256(..) => String::new(),
        DataType::Decimal128(_, scale) => format!(", or CAST(x AS DECIMAL(76, {scale})) for an exact result"),
        DataType::Decimal32(_, scale) | DataType::Decimal64(_, scale) => {
            format!(", or CAST(x AS DECIMAL(38, {scale})) for an exact result")
        }
        _ => ", or CAST(x AS DECIMAL(38, 0)) for an exact result".to_owned(),
    };
    external(anyhow::anyhow!(
        "arithmetic overflow: {what} does not fit {result_type}\n  \
         help: cast an operand first: CAST(x AS DOUBLE){exact}"
    ))
}
