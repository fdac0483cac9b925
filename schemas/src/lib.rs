//! The contracts between the parts of gramstore: the names in a store, the version descriptor, and the
//! Arrow tables of staging and export. `docs/format.md` describes them for other programs.
//!
//! The Rust items here are internal and change without notice.

#![forbid(unsafe_code)]

pub mod descriptor;
pub mod paths;
pub mod staging;
#[cfg(feature = "arrow")]
pub mod tables;
