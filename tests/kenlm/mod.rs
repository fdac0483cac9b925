//! Compatibility with KenLM's files and programs.

mod binaries;
mod programs;
