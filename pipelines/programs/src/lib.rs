//! What the command and the Python module share: KenLM's programs, the flags that shape a model, and what a process needs
//! around them. None of it needs RocksDB or DataFusion.
//!
//! This crate is internal, and changes without notice.

pub mod arguments;
pub mod flags;
mod forecast;
pub mod kenlm;
pub mod memory;
pub mod output;
pub mod process;
pub mod progress;
pub mod saving;
pub mod stopping;
pub mod work_folder;
