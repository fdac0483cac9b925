//! Prints the warnings of queries on standard error.

use gramstore_frontend::output::tell;
use gramstore_query::Warning;

pub(crate) fn print_warnings(warnings: Vec<Warning>) {
    for warning in warnings {
        tell(format!("warning: {warning}"));
    }
}
