//! Runs the compiler's SQL on an Apache DataFusion Ballista cluster, or on DataFusion in this process.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

#![forbid(unsafe_code)]

mod address;
mod engine;
mod plans;
mod runner;
#[cfg(feature = "ballista")]
mod scheduler;

pub use address::Address;
pub use engine::Connection;
