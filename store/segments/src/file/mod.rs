//! The container that every segment uses: named, checksummed sections in one mapped file.

mod container;
mod section;
mod spool;

pub(crate) use container::Scope;
pub use container::{FORMAT_VERSION, Kind, Loading, OpenSegment, Sections, SegmentFile, Written};
pub(crate) use section::Section;
pub(crate) use spool::Spool;
