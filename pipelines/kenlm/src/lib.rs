//! KenLM's programs, with its arguments and its output, so that its users' scripts run as they are.
//!
//! This crate is internal, and changes without notice.

#![forbid(unsafe_code)]
#![allow(rustdoc::invalid_html_tags, reason = "doc comments on flags are their --help, where `<s>` is plain text")]

mod bit_counts;
mod build_binary;
mod filter;
mod lmplz;
mod query;
mod room;

use std::ffi::OsString;
use std::path::Path;

use anyhow::Result;
use clap::{Parser, Subcommand};

use gramstore_frontend::process;

#[derive(Subcommand)]
pub enum Program {
    Lmplz(lmplz::Lmplz),
    #[command(name = "build_binary")]
    BuildBinary(build_binary::BuildBinary),
    Query(query::Query),
    Filter(filter::Filter),
}

impl Program {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Lmplz(program) => program.run(),
            Self::BuildBinary(program) => program.run(),
            Self::Query(program) => program.run(),
            Self::Filter(program) => program.run(),
        }
    }
}

/// KenLM's programs. They are also subcommands of the gramstore command
#[derive(Parser)]
#[command(name = "gramstore", version)]
struct Programs {
    #[command(subcommand)]
    program: Program,
}

/// Parses a command line and runs the KenLM-compatible program that it names: `lmplz`, `build_binary`, `query` or
/// `filter`. Returns the exit status.
pub fn main(given: Vec<OsString>) -> u8 {
    let Programs { program } = Programs::parse_from(arguments(given));
    process::run(|| program.run())
}

/// Prepares the process's command-line arguments for clap. If the process was started through a link named after a
/// KenLM program, they are rewritten to call that subcommand.
pub fn arguments(mut arguments: Vec<OsString>) -> Vec<OsString> {
    let called_as = arguments.first().and_then(|path| Path::new(path).file_name()?.to_str());
    if let Some(name) = called_as.filter(|name| Program::has_subcommand(name)).map(OsString::from) {
        arguments.splice(..1, ["gramstore".into(), name]);
    }
    if arguments.get(1).is_some_and(|name| name == "lmplz") {
        return arguments.into_iter().flat_map(lmplz::split_list).collect();
    }
    arguments
}
