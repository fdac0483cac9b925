//! Filter pushdown: converts SQL filters into a [`Selection`], which a table applies while it is scanned.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::TableProviderFilterPushDown::{self, Exact, Inexact, Unsupported};
use datafusion::logical_expr::{BinaryExpr, Expr, Like, Operator};
use gramstore_tables::{AllowedValues, Selection};

use crate::order_filter::OrderFilter;

/// Pushes a SQL `filter` down into a table scan, by restricting the scan's row selection to the rows that may pass it.
/// Returns whether the restriction is exact, is inexact so that DataFusion must filter again, or is not possible.
pub(crate) fn apply(
    filter: &Expr,
    filterable_columns: &[String],
    selection: &mut Selection,
) -> TableProviderFilterPushDown {
    let can_select = |column: &str| filterable_columns.iter().any(|name| name == column);
    if can_select("n")
        && let Some(filter) = OrderFilter::from_expr(filter)
    {
        selection.restrict_orders(|order| filter.keeps(order));
        return Exact;
    }
    if let Some((column, values)) = listed_values(filter).filter(|&(column, _)| column != "n" && can_select(column)) {
        selection.restrict(column, values);
        return Exact;
    }
    let prefix = gram_prefix(filter).filter(|_| can_select("gram"));
    let Some((whole_words, _start_of_next)) = prefix.and_then(|prefix| prefix.rsplit_once(' ')) else {
        return Unsupported;
    };
    for (word, position) in whole_words.split(' ').zip(1..) {
        selection.restrict(&format!("w{position}"), [word.to_owned()].into());
        selection.restrict_orders(|order| order > position);
    }
    Inexact
}

fn column(expression: &Expr) -> Option<&str> {
    match expression {
        Expr::Column(column) => Some(&column.name),
        // A cast between string types does not change the value.
        Expr::Cast(cast) if cast.field.data_type().is_string() => column(&cast.expr),
        _ => None,
    }
}

fn text(expression: &Expr) -> Option<&str> {
    expression.as_literal().and_then(ScalarValue::try_as_str).flatten()
}

/// Returns the column that a SQL filter tests and the values that it allows. Returns `None` unless the filter is `=`,
/// `IN`, or an `OR` of those on one column.
fn listed_values(filter: &Expr) -> Option<(&str, AllowedValues)> {
    match filter {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => {
            let (column, value) = column(left).zip(text(right)).or(column(right).zip(text(left)))?;
            Some((column, [value.to_owned()].into()))
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            let (left_column, left_values) = listed_values(left)?;
            let (right_column, right_values) = listed_values(right)?;
            (left_column == right_column).then(|| (left_column, &left_values | &right_values))
        }
        Expr::InList(list) if !list.negated => {
            let values = list.list.iter().map(|value| text(value).map(str::to_owned)).collect::<Option<_>>()?;
            Some((column(&list.expr)?, values))
        }
        _ => None,
    }
}

/// Returns the literal prefix of the pattern in `gram LIKE '...'`, or `None` for any other filter. DataFusion also
/// rewrites `starts_with` to that form.
fn gram_prefix(filter: &Expr) -> Option<&str> {
    let Expr::Like(Like { negated: false, expr, pattern, escape_char: None | Some('\\'), case_insensitive: false }) =
        filter
    else {
        return None;
    };
    text(pattern).filter(|_| column(expr) == Some("gram"))?.split(['%', '_', '\\']).next()
}
