//! SQL over a store, by DataFusion. This crate is compiled without optimisation, and does no work for each row.
//!
//! It is internal, and changes without notice. Use the `gramstore` command.

mod catalog;
mod functions;
mod pushdown;
mod scan;
mod script;
mod session;

pub use script::{Statement, check_syntax, is_complete, parse};
pub use session::{Resources, Results, Session};

/// The cause alone, without the layers that DataFusion puts around it.
fn plain(error: datafusion::error::DataFusionError) -> anyhow::Error {
    use datafusion::error::DataFusionError::{External, ResourcesExhausted, SQL};
    use datafusion::sql::sqlparser::parser::ParserError::{ParserError, TokenizerError};
    anyhow::anyhow!(match error.find_root() {
        External(cause) => format!("{cause:#}"),
        SQL(cause, _) if let ParserError(cause) | TokenizerError(cause) = &**cause => format!("not valid SQL: {cause}"),
        ResourcesExhausted(cause) => format!("{cause}\n  help: raise --memory, or narrow the query"),
        root => root.message().into_owned(),
    })
}

fn external(error: anyhow::Error) -> datafusion::error::DataFusionError {
    datafusion::error::DataFusionError::External(format!("{error:#}").into())
}
