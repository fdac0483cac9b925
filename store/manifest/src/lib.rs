//! The writing side of a store: the RocksDB manifest, publishing, rollback, collection and repair.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

#![forbid(unsafe_code)]

mod adopt;
mod clock;
mod collect;
mod disk;
mod error;
mod folder;
mod halt;
mod history;
mod lock;
mod manifest;
mod opening;
mod publish;
mod record;
mod repair;
mod run;
#[cfg(test)]
mod tests;
mod writer;

pub use clock::now;
pub use collect::Collected;
pub use disk::remove_while_in_use;
pub use error::Error;
pub use folder::{Folder, Swapped};
pub use halt::{AbortHandle, Halted};
pub use history::History;
pub use opening::has_manifest;
pub use publish::NewVersion;
pub use repair::Repaired;
pub use run::{Outcome, Run};
pub use writer::Writer;
