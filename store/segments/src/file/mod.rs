//! The container that every segment (a store's model, counts, contexts or vectors) uses: named, checksummed sections in
//! one mapped file.

mod container;
mod loading;
mod rows;
mod scope;
mod section;
mod sections;
mod spool;

pub(crate) use container::MAGIC;
pub use container::{FORMAT_VERSION, Kind, OpenSegment, SegmentFile, Written};
pub use loading::Loading;
pub(crate) use rows::{Rows, RowsView};
pub(crate) use scope::Scope;
pub(crate) use section::Section;
pub use sections::Sections;
pub(crate) use spool::Spool;
