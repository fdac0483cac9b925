//! Errors on their way into DataFusion and out of it.

use datafusion::error::DataFusionError::{self, External, ResourcesExhausted, SQL};
use datafusion::sql::sqlparser::parser::ParserError::{ParserError, TokenizerError};

/// The cause alone, without the layers that DataFusion puts around it.
pub(crate) fn plain(error: DataFusionError) -> anyhow::Error {
    anyhow::anyhow!(match error.find_root() {
        External(cause) => format!("{cause:#}"),
        SQL(cause, _) if let ParserError(cause) | TokenizerError(cause) = &**cause => format!("not valid SQL: {cause}"),
        ResourcesExhausted(cause) => format!("{cause}\n  help: raise --memory, or narrow the query"),
        root => root.message().into_owned(),
    })
}

/// An error of the store, in a form that [`plain`] gives back unchanged.
pub(crate) fn external(error: anyhow::Error) -> DataFusionError {
    External(format!("{error:#}").into())
}
