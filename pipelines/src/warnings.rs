//! Prints the warnings of queries on standard error.

use gramstore_frontend::output::report;
use gramstore_query::Warning;

pub(crate) fn print_warnings(warnings: Vec<Warning>) {
    for warning in warnings {
        report(format!("warning: {warning}"));
    }
}
