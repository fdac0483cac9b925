//! `+`, `-`, `*` and negation as functions that fail on overflow. They keep the operators' types and column names.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Datum};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::arrow::error::ArrowError;
use datafusion::common::ScalarValue;
use datafusion::common::utils::take_function_args;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::{
    ColumnarValue, Expr, Operator, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr_common::datum;
use gramstore_tables::decimals::exceeds_precision;

use super::overflow_error;

/// A binary operator that can overflow. Division is left out, because Arrow already checks it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
}

impl Arithmetic {
    pub(super) fn from_operator(operator: Operator) -> Option<Self> {
        [Self::Add, Self::Subtract, Self::Multiply].into_iter().find(|known| known.operator() == operator)
    }

    fn operator(self) -> Operator {
        match self {
            Self::Add => Operator::Plus,
            Self::Subtract => Operator::Minus,
            Self::Multiply => Operator::Multiply,
        }
    }

    fn apply(self, left: &dyn Datum, right: &dyn Datum) -> Result<ArrayRef, ArrowError> {
        let result = match self {
            Self::Add => numeric::add(left, right),
            Self::Subtract => numeric::sub(left, right),
            Self::Multiply => numeric::mul(left, right),
        }?;
        if exceeds_precision(&result) {
            return Err(ArrowError::ArithmeticOverflow(format!("the result of {}", self.operator())));
        }
        Ok(result)
    }
}

pub(super) fn checked_binary(left: Expr, arithmetic: Arithmetic, right: Expr) -> Expr {
    let signature = Signature::user_defined(Volatility::Immutable);
    ScalarUDF::from(CheckedBinary { arithmetic, signature }).call(vec![left, right])
}

pub(super) fn checked_negation(operand: Expr) -> Expr {
    ScalarUDF::from(CheckedNegation { signature: Signature::any(1, Volatility::Immutable) }).call(vec![operand])
}

/// Rewrites Arrow's overflow error to include a hint, and returns any other error unchanged. Arrow's message gives the
/// operands after a colon.
fn add_overflow_hint(error: DataFusionError, result_type: &DataType) -> DataFusionError {
    if let DataFusionError::ArrowError(cause, _) = &error
        && let ArrowError::ArithmeticOverflow(message) = &**cause
    {
        return overflow_error(
            message.split_once(": ").map_or(message.as_str(), |(_, operands)| operands),
            result_type,
        );
    }
    error
}

/// Returns the Arrow field for the result of an overflow-checked SQL operator. It is nullable only if an operand is.
fn result_field(function: &dyn ScalarUDFImpl, operands: &[FieldRef]) -> Result<FieldRef> {
    let types = Vec::from_iter(operands.iter().map(|operand| operand.data_type().clone()));
    let is_nullable = operands.iter().any(|operand| operand.is_nullable());
    Ok(Arc::new(Field::new(function.name(), function.return_type(&types)?, is_nullable)))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedBinary {
    arithmetic: Arithmetic,
    signature: Signature,
}

impl ScalarUDFImpl for CheckedBinary {
    fn name(&self) -> &str {
        match self.arithmetic {
            Arithmetic::Add => "checked_add",
            Arithmetic::Subtract => "checked_sub",
            Arithmetic::Multiply => "checked_mul",
        }
    }

    fn schema_name(&self, operands: &[Expr]) -> Result<String> {
        let [left, right] = take_function_args(self.name(), operands)?;
        Ok(format!("{} {} {}", left.schema_name(), self.arithmetic.operator(), right.schema_name()))
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        let [left, right] = take_function_args(self.name(), types)?;
        let (left, right) = BinaryTypeCoercer::new(left, &self.arithmetic.operator(), right).get_input_types()?;
        Ok(vec![left, right])
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let [left, right] = take_function_args(self.name(), types)?;
        BinaryTypeCoercer::new(left, &self.arithmetic.operator(), right).get_result_type()
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        result_field(self, call.arg_fields)
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [left, right] = take_function_args(self.name(), &call.args)?;
        let result = datum::apply(left, right, |left, right| self.arithmetic.apply(left, right));
        result.map_err(|error| add_overflow_hint(error, call.return_type()))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedNegation {
    signature: Signature,
}

fn negate(operand: &ColumnarValue) -> Result<ColumnarValue> {
    Ok(match operand {
        ColumnarValue::Array(array) => numeric::neg(array)?.into(),
        ColumnarValue::Scalar(value) => ScalarValue::try_from_array(&numeric::neg(&value.to_array()?)?, 0)?.into(),
    })
}

impl ScalarUDFImpl for CheckedNegation {
    fn name(&self) -> &str {
        "checked_neg"
    }

    fn schema_name(&self, operands: &[Expr]) -> Result<String> {
        let [operand] = take_function_args(self.name(), operands)?;
        Ok(format!("(- {})", operand.schema_name()))
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let [operand] = take_function_args(self.name(), types)?;
        Ok(operand.clone())
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        result_field(self, call.arg_fields)
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [operand] = take_function_args(self.name(), &call.args)?;
        negate(operand).map_err(|error| add_overflow_hint(error, call.return_type()))
    }
}
