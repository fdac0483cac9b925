//! The filters that are pushed down into a table scan.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use gramstore_segments::plain::grams::MAX_ORDER;

/// The maximum number of items of an `IN` list to show in `EXPLAIN`, which keeps the list to one line.
const MAX_SHOWN_VALUES: usize = 8;

/// The set of strings that a SQL `=` or `IN` filter allows in one column.
pub type AllowedValues = BTreeSet<String>;

/// The SQL filters that are pushed down into a table scan, as the allowed n-gram orders and column values. The default
/// selects all rows.
#[derive(Clone, Debug)]
pub struct Selection {
    /// The n-gram orders, or values of the column `n`, that a SQL query's filters allow.
    orders: BTreeSet<usize>,
    columns: BTreeMap<String, AllowedValues>,
}

impl Default for Selection {
    fn default() -> Self {
        Self { orders: (1..=MAX_ORDER).collect(), columns: BTreeMap::new() }
    }
}

impl Selection {
    pub fn restrict_orders(&mut self, is_allowed: impl Fn(usize) -> bool) {
        self.orders.retain(|&order| is_allowed(order));
    }

    /// Limits a table scan to the rows in which a given column has one of the given values, intersected with any
    /// earlier restriction on that column.
    pub fn restrict(&mut self, column: &str, values: AllowedValues) {
        let values = self.allowed(column).map(|before| before & &values).unwrap_or(values);
        self.columns.insert(column.to_owned(), values);
    }

    pub(crate) fn allows_order(&self, order: usize) -> bool {
        self.orders.contains(&order)
    }

    /// Returns the values that a SQL query's filters allow in a given column, or `None` if they do not restrict it.
    pub(crate) fn allowed(&self, column: &str) -> Option<&AllowedValues> {
        self.columns.get(column)
    }

    pub(crate) fn allows(&self, column: &str, value: &str) -> bool {
        self.allowed(column).is_none_or(|allowed| allowed.contains(value))
    }
}

/// Formats a column and its allowed values as a SQL `=` or `IN` condition for `EXPLAIN`, shortening a long list.
fn condition(column: &str, mut values: Vec<String>) -> String {
    if values.len() > MAX_SHOWN_VALUES {
        values.splice(MAX_SHOWN_VALUES - 1..values.len() - 1, ["...".to_owned()]);
    }
    match &values[..] {
        [value] => format!("{column} = {value}"),
        _ => format!("{column} IN ({})", values.join(", ")),
    }
}

impl fmt::Display for Selection {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut conditions = Vec::new();
        if self.orders.len() < MAX_ORDER {
            conditions.push(condition("n", self.orders.iter().map(usize::to_string).collect()));
        }
        for (column, values) in &self.columns {
            let quoted = values.iter().map(|value| format!("'{}'", value.replace('\'', "''")));
            conditions.push(condition(column, quoted.collect()));
        }
        write!(out, "[{}]", conditions.join(", "))
    }
}
