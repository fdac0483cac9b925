//! The writing side of a store: the RocksDB manifest, publishing, rollback, collection and repair.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

mod adopt;
mod collect;
mod disk;
mod error;
mod history;
mod lock;
mod manifest;
mod publish;
mod repair;
mod run;
#[cfg(test)]
mod tests;
mod writer;

pub use collect::Collected;
pub use error::Error;
pub use history::History;
pub use publish::NewVersion;
pub use repair::Repaired;
pub use run::{Outcome, Run};
pub use writer::Writer;

/// The current time as descriptors and runs record it.
pub fn now() -> String {
    format!("{:.0}", jiff::Timestamp::now())
}
