//! Adapts the store's SQL functions to DataFusion, and makes the subtraction of counts signed.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, TypeSignature,
    Volatility, cast,
};
use datafusion::sql::sqlparser::ast::BinaryOperator;
use gramstore_reader::Snapshot;
use gramstore_tables::functions::{Function, Monitor};

use crate::error::external;

/// A type that holds the difference of any two counts: the 20 digits of a `u64`, and a sign.
const SIGNED_COUNT: DataType = DataType::Decimal128(20, 0);

/// Returns all of the store's scalar SQL functions, such as `logprob`, as DataFusion UDFs that query one open store
/// version.
pub(crate) fn all(snapshot: &Arc<Snapshot>, monitor: &Arc<Monitor>) -> impl Iterator<Item = ScalarUDF> {
    Function::ALL.into_iter().map(|function| StoreFunction::new(function, snapshot.clone(), monitor.clone()).into())
}

/// One of the store's functions as a DataFusion UDF. Equality ignores the snapshot, since a session has only one.
struct StoreFunction {
    function: Function,
    signature: Signature,
    snapshot: Arc<Snapshot>,
    monitor: Arc<Monitor>,
}

impl StoreFunction {
    fn new(function: Function, snapshot: Arc<Snapshot>, monitor: Arc<Monitor>) -> Self {
        let forms = function.arguments().map(|count| TypeSignature::Exact(vec![Function::TEXT; count])).collect();
        Self { function, signature: Signature::one_of(forms, Volatility::Immutable), snapshot, monitor }
    }
}

impl fmt::Debug for StoreFunction {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.function.fmt(out)
    }
}

impl PartialEq for StoreFunction {
    fn eq(&self, other: &Self) -> bool {
        self.function == other.function
    }
}

impl Eq for StoreFunction {}

impl Hash for StoreFunction {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.function.hash(hasher);
    }
}

impl ScalarUDFImpl for StoreFunction {
    fn name(&self) -> &str {
        self.function.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.function.result())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let arguments =
            call.args.iter().map(|argument| argument.to_array(call.number_rows)).collect::<Result<Vec<_>>>()?;
        self.function.call(&self.snapshot, &self.monitor, &arguments).map(ColumnarValue::Array).map_err(external)
    }
}

/// Returns a planner that makes the difference of two unsigned integers signed. Otherwise `new.count - old.count` would
/// wrap around wherever a count has fallen.
pub(crate) fn signed_differences() -> Arc<dyn ExprPlanner> {
    Arc::new(SignedDifferences)
}

#[derive(Debug)]
struct SignedDifferences;

impl ExprPlanner for SignedDifferences {
    fn plan_binary_op(&self, binary: RawBinaryExpr, schema: &DFSchema) -> Result<PlannerResult<RawBinaryExpr>> {
        let is_unsigned = |side: &Expr| side.get_type(schema).is_ok_and(|kind| kind.is_unsigned_integer());
        if binary.op != BinaryOperator::Minus || !is_unsigned(&binary.left) || !is_unsigned(&binary.right) {
            return Ok(PlannerResult::Original(binary));
        }
        Ok(PlannerResult::Planned(cast(binary.left, SIGNED_COUNT) - binary.right))
    }
}
