//! The filters of a query, as far as a table can follow them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use gramstore_segments::plain::grams::MAX_ORDER;

/// A plan shows this many values of a list, which keeps it to a line.
const SHOWN_VALUES: usize = 8;

/// The values that a column may have.
pub type Allowed = BTreeSet<String>;

#[derive(Clone, Debug)]
pub struct Selection {
    /// The values of `n`.
    orders: BTreeSet<usize>,
    columns: BTreeMap<String, Allowed>,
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

    pub fn restrict(&mut self, column: &str, values: Allowed) {
        let values = self.allowed(column).map(|before| before & &values).unwrap_or(values);
        self.columns.insert(column.to_owned(), values);
    }

    pub(crate) fn allows_order(&self, order: usize) -> bool {
        self.orders.contains(&order)
    }

    /// `None` if any value is.
    pub(crate) fn allowed(&self, column: &str) -> Option<&Allowed> {
        self.columns.get(column)
    }

    pub(crate) fn allows(&self, column: &str, value: &str) -> bool {
        self.allowed(column).is_none_or(|allowed| allowed.contains(value))
    }
}

/// One restriction as SQL would write it.
fn condition(column: &str, mut values: Vec<String>) -> String {
    if values.len() > SHOWN_VALUES {
        values.splice(SHOWN_VALUES - 1..values.len() - 1, ["...".to_owned()]);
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
