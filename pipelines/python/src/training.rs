//! A build of one model. `_training.py` turns keywords into flags, so that those of `build` have one parser.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{CommandFactory, Parser};
use gramstore_frontend::flags::{AdaptingFlags, LmFlags, ReadingFlags, WorkFlags, model_options};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::job::{Job, exception};
use crate::opened::Opened;

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Training {
    inputs: Vec<PathBuf>,
    #[arg(long)]
    quiet: bool,
    #[command(flatten)]
    work: WorkFlags,
    #[command(flatten)]
    reading: ReadingFlags,
    #[command(flatten)]
    adapting: AdaptingFlags,
    #[command(flatten)]
    lm: LmFlags,
}

pub(crate) fn flag_names() -> Vec<String> {
    Training::command().get_arguments().filter_map(|flag| flag.get_long().map(str::to_owned)).collect()
}

/// The cause, without the usage of a command.
fn misuse(error: clap::Error) -> PyErr {
    let text = error.to_string();
    let cause = text.split("\n\n").next().unwrap_or_default();
    PyValueError::new_err(cause.trim_start_matches("error: ").trim_end().to_owned())
}

pub(crate) fn train(py: Python<'_>, arguments: Vec<OsString>, own_folder: Option<PathBuf>) -> PyResult<Opened> {
    let Training { inputs, quiet, work, reading, adapting, lm } =
        Training::try_parse_from(arguments).map_err(misuse)?;
    let options = model_options(inputs, &work, &reading, &adapting, &lm);
    let threads = Some(work.threads.count());
    let job = Job { temp_dir: work.temp_dir, memory: Some(options.memory), threads, is_quiet: quiet };
    let model =
        job.run(py, move |resources| Ok(gramstore_compiler::train(&options, own_folder.as_deref(), resources)?))?;
    Opened::trained(model.map_err(|error| exception(py, &error))?)
}
