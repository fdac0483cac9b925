//! Evaluates filters that use only the column `n`, and so keep or drop all n-grams of an order.

use std::cmp::Ordering;

use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

/// An operand of an [`OrderFilter`]: the column `n`, or an integer constant.
#[derive(Clone, Copy)]
pub(crate) enum Term {
    Order,
    Constant(i128),
}

impl Term {
    fn from_expr(expression: &Expr) -> Option<Self> {
        match expression {
            Expr::Column(column) if column.name == "n" => Some(Self::Order),
            Expr::Cast(cast) if cast.field.data_type().is_integer() && cast.expr.try_as_col().is_some() => {
                Self::from_expr(&cast.expr)
            }
            Expr::Literal(value, _) if value.data_type().is_integer() => {
                value.to_string().parse().ok().map(Self::Constant)
            }
            _ => None,
        }
    }

    fn value(self, order: usize) -> i128 {
        match self {
            Self::Order => order as i128,
            Self::Constant(value) => value,
        }
    }
}

/// A SQL `WHERE` condition that depends only on the column `n`, and so keeps or drops all n-grams of an order.
pub(crate) enum OrderFilter {
    Comparison { left: Term, right: Term, accepts: fn(Ordering) -> bool },
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
}

impl OrderFilter {
    /// Converts a DataFusion filter expression to a condition on the n-gram order `n`. Returns `None` if it uses
    /// another column or an unsupported operator.
    pub(crate) fn from_expr(filter: &Expr) -> Option<Self> {
        match filter {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
                Operator::And => Some(Self::All(vec![Self::from_expr(left)?, Self::from_expr(right)?])),
                Operator::Or => Some(Self::Any(vec![Self::from_expr(left)?, Self::from_expr(right)?])),
                Operator::Eq => Self::comparison(left, Ordering::is_eq, right),
                Operator::NotEq => Self::comparison(left, Ordering::is_ne, right),
                Operator::Lt => Self::comparison(left, Ordering::is_lt, right),
                Operator::LtEq => Self::comparison(left, Ordering::is_le, right),
                Operator::Gt => Self::comparison(left, Ordering::is_gt, right),
                Operator::GtEq => Self::comparison(left, Ordering::is_ge, right),
                _ => None,
            },
            Expr::Between(between) => {
                let from_low = Self::comparison(&between.expr, Ordering::is_ge, &between.low)?;
                let up_to_high = Self::comparison(&between.expr, Ordering::is_le, &between.high)?;
                let inside = Self::All(vec![from_low, up_to_high]);
                Some(if between.negated { Self::Not(inside.into()) } else { inside })
            }
            Expr::InList(list) => {
                let left = Term::from_expr(&list.expr)?;
                let equals =
                    |item| Some(Self::Comparison { left, right: Term::from_expr(item)?, accepts: Ordering::is_eq });
                let listed = Self::Any(list.list.iter().map(equals).collect::<Option<_>>()?);
                Some(if list.negated { Self::Not(listed.into()) } else { listed })
            }
            _ => None,
        }
    }

    fn comparison(left: &Expr, accepts: fn(Ordering) -> bool, right: &Expr) -> Option<Self> {
        Some(Self::Comparison { left: Term::from_expr(left)?, right: Term::from_expr(right)?, accepts })
    }

    /// Returns whether n-grams of this order pass a SQL condition on the column `n`.
    pub(crate) fn keeps(&self, order: usize) -> bool {
        match self {
            Self::Comparison { left, right, accepts } => accepts(left.value(order).cmp(&right.value(order))),
            Self::All(filters) => filters.iter().all(|filter| filter.keeps(order)),
            Self::Any(filters) => filters.iter().any(|filter| filter.keeps(order)),
            Self::Not(filter) => !filter.keeps(order),
        }
    }
}
