//! Converts errors to and from DataFusion's error type.

use datafusion::error::DataFusionError::{self, External, ResourcesExhausted, SQL};
use datafusion::sql::sqlparser::parser::ParserError::{ParserError, TokenizerError};

/// Converts a DataFusion error for the user: its root cause, without the context that DataFusion adds.
pub(crate) fn to_user_error(error: DataFusionError) -> anyhow::Error {
    anyhow::anyhow!(match error.find_root() {
        External(cause) => format!("{cause:#}"),
        SQL(cause, _) if let ParserError(cause) | TokenizerError(cause) = &**cause => format!("not valid SQL: {cause}"),
        ResourcesExhausted(cause) => format!("{cause}\n  help: raise --memory, or narrow the query"),
        root => root.message().into_owned(),
    })
}

/// Wraps an error for DataFusion, such that [`to_user_error`] recovers its message unchanged.
pub(crate) fn external(error: anyhow::Error) -> DataFusionError {
    External(format!("{error:#}").into())
}
