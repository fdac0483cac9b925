//! What the command, KenLM's programs and the Python module share: the flags that shape a model, progress, output, saving and
//! signal handling. None of it needs RocksDB or DataFusion.
//!
//! This crate is internal, and changes without notice.

#![allow(rustdoc::invalid_html_tags, reason = "doc comments on flags are their --help, where `<unk>` is plain text")]

pub mod arguments;
pub mod flags;
mod forecast;
pub mod memory;
pub mod opening;
pub mod output;
pub mod process;
pub mod progress;
pub mod saving;
pub mod stopping;
pub mod work_folder;
