//! Replaces the arithmetic operators in a plan with functions that check for overflow.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::sql::sqlparser::ast::BinaryOperator;

use super::operators::{Arithmetic, checked_binary, checked_negation};

fn is_exact(data_type: &DataType) -> bool {
    data_type.is_integer() || data_type.is_decimal()
}

/// A DataFusion analyzer rule that makes all integer and decimal arithmetic in a query fail on overflow. It runs after
/// type coercion, and before constant folding.
#[derive(Debug)]
pub(crate) struct CheckedArithmetic;

impl AnalyzerRule for CheckedArithmetic {
    fn name(&self) -> &str {
        "checked_arithmetic"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        Ok(plan.transform_up_with_subqueries(rewrite_node)?.data)
    }
}

fn rewrite_node(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut schema = merge_schema(&node.inputs());
    if let LogicalPlan::TableScan(scan) = &node {
        schema.merge(&DFSchema::try_from_qualified_schema(scan.table_name.clone(), &scan.source.schema())?);
    }
    let names = NamePreserver::new(&node);
    let rewrite = |expression: Expr| {
        let name = names.save(&expression);
        let rewritten = expression.transform_up(|part| rewrite_operator(part, &schema))?;
        Ok(rewritten.update_data(|expression| name.restore(expression)))
    };
    node.map_expressions(|expression| match expression {
        // A grouping set cannot have an alias, so preserve the name of each member instead.
        Expr::GroupingSet(_) => expression.map_children(rewrite),
        _ => rewrite(expression),
    })
}

fn rewrite_operator(expression: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    Ok(match expression {
        Expr::BinaryExpr(binary)
            if let Some(arithmetic) = Arithmetic::from_operator(binary.op)
                && is_exact(&binary.left.get_type(schema)?)
                && is_exact(&binary.right.get_type(schema)?) =>
        {
            Transformed::yes(checked_binary(*binary.left, arithmetic, *binary.right))
        }
        Expr::Negative(operand) if operand.get_type(schema)?.is_signed_integer() => {
            Transformed::yes(checked_negation(*operand))
        }
        _ => Transformed::no(expression),
    })
}

/// A DataFusion expression planner that makes overflowing arithmetic on constants fail instead of wrapping around. It
/// is needed because the arguments of table functions and of `EXECUTE` are folded before [`CheckedArithmetic`] runs.
#[derive(Debug)]
pub(crate) struct ConstantOverflow;

/// The most expression nodes in a constant SQL operand that [`ConstantOverflow`] folds to test for overflow. Each
/// operator of a chain folds everything to its left again, which takes half a minute for 300 terms. So larger operands
/// are left to [`CheckedArithmetic`].
const MAX_FOLDED_NODES: usize = 48;

fn is_small_constant(expression: &Expr) -> bool {
    let mut nodes = 0;
    let is_ruled_out = expression.exists(|node| {
        nodes += 1;
        Ok(nodes > MAX_FOLDED_NODES || matches!(node, Expr::Column(_)))
    });
    matches!(is_ruled_out, Ok(false))
}

/// Returns the type of the constant that a SQL expression folds to, or `None` if it does not fold.
fn folded_type(expression: &Expr) -> Option<DataType> {
    let simplifier = ExprSimplifier::new(SimplifyContext::default());
    let coerced = simplifier.coerce(expression.clone(), &DFSchema::empty()).ok()?;
    Some(simplifier.simplify(coerced).ok()?.as_literal()?.data_type())
}

impl ExprPlanner for ConstantOverflow {
    fn plan_binary_op(&self, binary: RawBinaryExpr, _: &DFSchema) -> Result<PlannerResult<RawBinaryExpr>> {
        let arithmetic = match binary.op {
            BinaryOperator::Plus => Arithmetic::Add,
            BinaryOperator::Minus => Arithmetic::Subtract,
            BinaryOperator::Multiply => Arithmetic::Multiply,
            _ => return Ok(PlannerResult::Original(binary)),
        };
        let operands = [&binary.left, &binary.right];
        let folds_exactly = |operand: &Expr| folded_type(operand).as_ref().is_some_and(is_exact);
        if operands.into_iter().all(is_small_constant) && operands.into_iter().all(folds_exactly) {
            let checked = checked_binary(binary.left.clone(), arithmetic, binary.right.clone());
            if folded_type(&checked).is_none() {
                return Ok(PlannerResult::Planned(checked));
            }
        }
        Ok(PlannerResult::Original(binary))
    }
}
