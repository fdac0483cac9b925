//! The `gramstore` command.

#![forbid(unsafe_code)]

mod building;
mod commands;
mod job;
mod lines;
mod mirrored;
mod shell;
mod warnings;
mod writing;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use commands::*;
use gramstore_frontend::process;
use gramstore_kenlm_programs as kenlm;

/// Compile n-gram data into small, fast, versioned stores, and query them.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Build(Box<build::Build>),
    Run(run::Run),
    Score(score::Score),
    Count(count::Count),
    Next(next::Next),
    Sample(sample::Sample),
    Match(matches::Match),
    Related(related::Related),
    Similar(similar::Similar),
    Sql(sql::Sql),
    Serve(serve::Serve),
    Export(export::Export),
    Info(info::Info),
    Versions(versions::Versions),
    Verify(verify::Verify),
    Diff(diff::Diff),
    Rollback(rollback::Rollback),
    Gc(gc::Gc),
    Repair(repair::Repair),
    Stage(stage::Stage),
    Push(push::Push),
    Pull(pull::Pull),
    #[command(flatten)]
    Kenlm(kenlm::Program),
    Completions(completions::Completions),
    Manual(manual::Manual),
}

fn main() -> ExitCode {
    let command = Cli::parse_from(kenlm::arguments(std::env::args_os().collect())).command;
    process::run(|| run(command)).into()
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Build(command) => command.run(),
        Command::Run(command) => command.run(),
        Command::Score(command) => command.run(),
        Command::Count(command) => command.run(),
        Command::Next(command) => command.run(),
        Command::Sample(command) => command.run(),
        Command::Match(command) => command.run(),
        Command::Related(command) => command.run(),
        Command::Similar(command) => command.run(),
        Command::Sql(command) => command.run(),
        Command::Serve(command) => command.run(),
        Command::Export(command) => command.run(),
        Command::Info(command) => command.run(),
        Command::Versions(command) => command.run(),
        Command::Verify(command) => command.run(),
        Command::Diff(command) => command.run(),
        Command::Rollback(command) => command.run(),
        Command::Gc(command) => command.run(),
        Command::Repair(command) => command.run(),
        Command::Stage(command) => command.run(),
        Command::Push(command) => command.run(),
        Command::Pull(command) => command.run(),
        Command::Kenlm(program) => program.run(),
        Command::Completions(command) => command.run(Cli::command()),
        Command::Manual(command) => command.run(Cli::command()),
    }
}
