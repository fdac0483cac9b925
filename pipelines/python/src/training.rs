//! Trains a model. `_training.py` turns keywords into flags, so that Python and `gramstore build` share one parser.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Parser;
use gramstore_frontend::flags::model_options;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::job::{Job, exception};
use crate::keywords::{Training, render_parse_error};
use crate::opened::Opened;

pub(crate) fn train(py: Python<'_>, arguments: Vec<OsString>, own_folder: Option<PathBuf>) -> PyResult<Opened> {
    let Training { inputs, quiet, work, reading, adapting, lm } =
        Training::try_parse_from(arguments).map_err(|error| PyValueError::new_err(render_parse_error(error)))?;
    let options = model_options(inputs, &work, &reading, &adapting, &lm);
    let threads = Some(work.threads.count());
    let job = Job { temp_dir: work.temp_dir, memory: Some(options.memory), threads, is_quiet: quiet };
    let model =
        job.run(py, move |resources| Ok(gramstore_compiler::train(&options, own_folder.as_deref(), resources)?))?;
    Opened::trained(model.map_err(|error| exception(&error))?)
}
