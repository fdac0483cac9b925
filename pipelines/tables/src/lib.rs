//! A store as Arrow tables and functions. All work for each row is here, where it is optimised, and none is in the
//! crate that calls DataFusion.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

#![forbid(unsafe_code)]

mod batches;
mod catalog;
mod contexts;
pub mod decimals;
pub mod functions;
mod grams;
pub mod inference;
mod manifest;
pub mod print;
mod selection;
mod staged;
mod table;
mod vectors;
mod version;
mod vocabulary;

pub use selection::{Allowed, Selection};
pub use table::{Scan, Table};
pub use vectors::SimilarTable;
pub use version::Version;
