//! The native part of the Python package. `python/gramstore` has the rest, and `gramstore.pyi` there has these types.
//!
//! A process may fork whenever it holds the GIL. So each lock here is taken only with the GIL and is released before
//! the GIL is, and only a store's follower and work that Ctrl-C has abandoned outlive the call that started them.

mod arguments;
mod arrays;
mod columns;
mod config;
mod decoding;
mod examining;
mod interrupts;
mod job;
mod keywords;
mod memory;
mod model;
mod opened;
mod opening;
mod pickling;
mod saving;
mod state;
mod store;
mod texts;
mod training;
mod warnings;

#[pyo3::pymodule(gil_used = true)]
mod gramstore {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::config::{ArpaLoadComplain, Config, LoadMethod};
    #[pymodule_export]
    use crate::model::{FullScoreReturn, Model};
    #[pymodule_export]
    use crate::state::State;
    #[pymodule_export]
    use crate::store::Store;

    /// Builds a model from command-line inputs and flags. Messages omit `own_folder` from paths.
    #[pyfunction]
    fn _train(py: Python<'_>, arguments: Vec<OsString>, own_folder: Option<PathBuf>) -> PyResult<Model> {
        crate::training::train(py, arguments, own_folder).map(Model::from_opened)
    }

    /// Returns the names of the long flags that `_train` accepts.
    #[pyfunction]
    fn _training_flags() -> Vec<String> {
        crate::keywords::flag_names()
    }

    /// Runs one of KenLM's programs and returns its exit status. The process must exit afterwards.
    #[pyfunction]
    fn _run_program(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| gramstore_kenlm_programs::main(arguments))
    }

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("LanguageModel", module.getattr("Model")?)?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
