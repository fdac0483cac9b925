//! Which filters a table can follow by itself.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::TableProviderFilterPushDown::{self, Exact, Inexact, Unsupported};
use datafusion::logical_expr::{Between, BinaryExpr, Expr, Like, Operator};
use gramstore_tables::{Allowed, Selection};

/// Restricts `selection` to the rows that may pass `filter`, and tells whether those are exactly the ones that do.
pub(crate) fn apply(filter: &Expr, selectable: &[String], selection: &mut Selection) -> TableProviderFilterPushDown {
    let can_select = |column: &str| selectable.iter().any(|name| name == column);
    if can_select("n") && holds_for_order(filter, 1).is_some() {
        selection.restrict_orders(|order| holds_for_order(filter, order as i128) == Some(true));
        return Exact;
    }
    if let Some((column, values)) = listed_values(filter).filter(|&(column, _)| column != "n" && can_select(column)) {
        selection.restrict(column, values);
        return Exact;
    }
    let words =
        gram_prefix(filter).and_then(|prefix| prefix.rsplit_once(' ')).map(|(whole_words, _)| whole_words.split(' '));
    let Some(words) = words.filter(|_| can_select("gram")) else { return Unsupported };
    for (word, position) in words.zip(1..) {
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

/// The value of an integer expression of `n` and constants.
fn number(expression: &Expr, order: i128) -> Option<i128> {
    match expression {
        Expr::Column(column) if column.name == "n" => Some(order),
        Expr::Cast(cast) if cast.field.data_type().is_integer() && cast.expr.try_as_col().is_some() => {
            number(&cast.expr, order)
        }
        Expr::Literal(value, _) if value.data_type().is_integer() => value.to_string().parse().ok(),
        _ => None,
    }
}

/// `None` for a filter that is about more than `n`, whatever the order.
fn holds_for_order(filter: &Expr, order: i128) -> Option<bool> {
    let number = |expression: &Expr| number(expression, order);
    Some(match filter {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) => {
            holds_for_order(left, order)? & holds_for_order(right, order)?
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            holds_for_order(left, order)? | holds_for_order(right, order)?
        }
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            let ordering = number(left)?.cmp(&number(right)?);
            match op {
                Operator::Eq => ordering.is_eq(),
                Operator::NotEq => ordering.is_ne(),
                Operator::Lt => ordering.is_lt(),
                Operator::LtEq => ordering.is_le(),
                Operator::Gt => ordering.is_gt(),
                Operator::GtEq => ordering.is_ge(),
                _ => return None,
            }
        }
        Expr::Between(Between { expr, negated, low, high }) => {
            (number(low)?..=number(high)?).contains(&number(expr)?) != *negated
        }
        Expr::InList(list) => {
            list.list.iter().map(number).collect::<Option<Vec<_>>>()?.contains(&number(&list.expr)?) != list.negated
        }
        _ => return None,
    })
}

/// The column and its values, for `=`, `IN`, and an `OR` of those.
fn listed_values(filter: &Expr) -> Option<(&str, Allowed)> {
    match filter {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => {
            let (column, value) = column(left).zip(text(right)).or(column(right).zip(text(left)))?;
            Some((column, [value.to_owned()].into()))
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            let (left, right) = (listed_values(left)?, listed_values(right)?);
            (left.0 == right.0).then(|| (left.0, &left.1 | &right.1))
        }
        Expr::InList(list) if !list.negated => Some((
            column(&list.expr)?,
            list.list.iter().map(|value| text(value).map(str::to_owned)).collect::<Option<_>>()?,
        )),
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
