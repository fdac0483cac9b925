//! KenLM's programs, with its arguments and its output, so that its users' scripts run as they are.

mod build_binary;
mod filter;
mod lmplz;
mod query;
mod room;

use std::ffi::OsString;
use std::path::Path;

use anyhow::Result;
use clap::Subcommand;

#[derive(Subcommand)]
pub(crate) enum Program {
    Lmplz(lmplz::Lmplz),
    #[command(name = "build_binary")]
    BuildBinary(build_binary::BuildBinary),
    Query(query::Query),
    Filter(filter::Filter),
}

impl Program {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Lmplz(program) => program.run(),
            Self::BuildBinary(program) => program.run(),
            Self::Query(program) => program.run(),
            Self::Filter(program) => program.run(),
        }
    }
}

/// The process's arguments. If it was called through a link with a program's name, they are those of that subcommand.
pub(crate) fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<OsString> = std::env::args_os().collect();
    let called_as = arguments.first().and_then(|path| Path::new(path).file_name()?.to_str());
    if let Some(name) = called_as.filter(|name| Program::has_subcommand(name)).map(OsString::from) {
        arguments.splice(..1, ["gramstore".into(), name]);
    }
    if arguments.get(1).is_some_and(|name| name == "lmplz") {
        return arguments.into_iter().flat_map(lmplz::split_list).collect();
    }
    arguments
}
