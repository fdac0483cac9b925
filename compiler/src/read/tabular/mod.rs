//! Code shared by all formats with columns: splitting cells, inferring what a column holds, choosing the columns to
//! read, and reporting an ambiguous table.

mod annotations;
mod cells;
mod columns;
mod delimiters;
mod grid;
mod headers;
mod kinds;
mod layout;
mod names;
mod readings;

pub(super) use annotations::{annotations_before_counts, has_annotated_words};
pub(super) use cells::{Dialect, Quoting, Separator};
pub(super) use columns::{CountColumns, Selection, select};
pub(super) use grid::Grid;
pub(super) use kinds::{Kind, are_sentences, is_sequential, refuse_tuples};
pub(super) use layout::Layout;
pub(super) use names::{books_columns, counts_header};
pub(super) use readings::ambiguity_error;
