//! Which filters a table can follow by itself.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::TableProviderFilterPushDown::{self, Exact, Inexact, Unsupported};
use datafusion::logical_expr::{BinaryExpr, Expr, Like, Operator};
use gramstore_tables::{Allowed, Selection};

use crate::order_filter::OrderFilter;

/// Restricts `selection` to the rows that may pass `filter`, and tells whether those are exactly the ones that do.
pub(crate) fn apply(filter: &Expr, selectable: &[String], selection: &mut Selection) -> TableProviderFilterPushDown {
    let can_select = |column: &str| selectable.iter().any(|name| name == column);
    if can_select("n")
        && let Some(filter) = OrderFilter::of(filter)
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
        // Between the forms of text a cast changes no value.
        Expr::Cast(cast) if cast.field.data_type().is_string() => column(&cast.expr),
        _ => None,
    }
}

fn text(expression: &Expr) -> Option<&str> {
    expression.as_literal().and_then(ScalarValue::try_as_str).flatten()
}

/// The column and its values, for `=`, `IN`, and an `OR` of those.
fn listed_values(filter: &Expr) -> Option<(&str, Allowed)> {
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

/// What every `gram` that passes a `LIKE` starts with. DataFusion turns `starts_with` into that too.
fn gram_prefix(filter: &Expr) -> Option<&str> {
    let Expr::Like(Like { negated: false, expr, pattern, escape_char: None | Some('\\'), case_insensitive: false }) =
        filter
    else {
        return None;
    };
    text(pattern).filter(|_| column(expr) == Some("gram"))?.split(['%', '_', '\\']).next()
}
