//! The interface that the Parquet and Arrow decoders share.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::error::{Error, Result, printable};
use crate::read::lists::CellWriter;

/// A leaf column: one with plain values, perhaps inside structs and lists.
pub(super) struct ColumnInfo {
    /// The dotted path of the column, without the levels that only make it a list.
    pub(super) name: String,
    /// Whether the column's values can be words or counts. Timestamps, for example, cannot.
    pub(super) is_readable: bool,
    pub(super) is_string: bool,
    /// Whether a row may have several values.
    pub(super) is_list: bool,
}

/// The current row of the columns that are being read.
pub(super) trait Row {
    /// Writes the values of the `index`th selected column as text. A null writes nothing. Call it once for each column.
    fn write_cell(&mut self, index: usize, out: &mut CellWriter) -> Result<()>;
}

/// A callback that receives each row, and returns `false` to stop.
pub(super) type RowVisitor<'a> = dyn FnMut(&mut dyn Row) -> Result<bool> + 'a;

/// An open Parquet or Arrow file.
pub(super) trait ColumnarFile {
    fn columns(&self) -> &[ColumnInfo];

    /// Visits the rows of some columns in order. A format that can decode single rows decodes `rows_at_once` ahead.
    fn for_each_row(&self, columns: &[usize], rows_at_once: usize, visit: &mut RowVisitor) -> Result<()>;

    /// Returns a warning if the file is readable but suspicious.
    fn warning(&self) -> Option<&'static str> {
        None
    }
}

/// The error for a file in the format `format` that cannot be decoded.
pub(super) fn damaged(format: &str, cause: impl Display) -> Error {
    let cause = printable(&cause.to_string());
    Error::input(format!("the {format} file is truncated or damaged ({cause})")).help("copy or download it again")
}

/// Runs a decoder. The libraries panic on some damaged files, and those are bad input like any other.
pub(super) fn catching_panics<T>(format: &str, decode: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|_| Err(damaged(format, "its data cannot be decoded")))
}
