//! The user's CSV and JSON Lines files: their names, their schemas, and what `COPY` does to a folder.

mod appending;
mod format;
mod names;

pub(crate) use appending::append_warnings;
pub(crate) use format::register_text_formats;
pub(crate) use names::infer_compression;
