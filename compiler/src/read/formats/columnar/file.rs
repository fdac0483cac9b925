//! The interface that the Parquet and Arrow decoders share.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::error::{Error, Result, printable};
use crate::read::lists::CellWriter;

/// Describes a leaf column of a Parquet or Arrow file: one with plain values, perhaps inside structs and lists.
pub(super) struct ColumnInfo {
    /// The dotted path of a Parquet or Arrow column, without the wrapper levels of lists, such as `list.element`.
    pub(super) name: String,
    /// Whether the column's values can be words or counts. Timestamps, for example, cannot.
    pub(super) is_readable: bool,
    pub(super) is_string: bool,
    /// Whether the column is nested in a list, so that one row may have several values.
    pub(super) is_list: bool,
}

/// The current row of a Parquet or Arrow file, whose selected cells can be written out as text.
pub(super) trait Row {
    /// Writes the values of one selected column of this row, given by its index, as text. A null writes nothing. Call
    /// it once for each column.
    fn write_cell(&mut self, index: usize, out: &mut CellWriter) -> Result<()>;
}

/// A callback that receives each row of a Parquet or Arrow file, and returns `false` to stop.
pub(super) type RowVisitor<'a> = dyn FnMut(&mut dyn Row) -> Result<bool> + 'a;

/// An open Parquet or Arrow file.
pub(super) trait ColumnarFile {
    fn columns(&self) -> &[ColumnInfo];

    /// Calls `visit` with each row of a Parquet or Arrow file, in order, decoding only the selected columns. Parquet
    /// decodes the given number of rows ahead, and Arrow a whole record batch.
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

/// Runs a closure that decodes a file, and turns a panic into a damaged-file error. The Parquet and Arrow libraries
/// panic on some bad files.
pub(super) fn catching_panics<T>(format: &str, decode: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|_| Err(damaged(format, "its data cannot be decoded")))
}
