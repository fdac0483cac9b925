//! Presents a store as Arrow tables and functions. All per-row work for SQL is here, because this crate is optimised
//! and `gramstore-sql` is not.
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

pub use selection::{AllowedValues, Selection};
pub use table::{Scan, Table};
pub use vectors::SimilarTable;
pub use version::Version;
