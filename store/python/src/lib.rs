//! The Python module. `gramstore.pyi` has its types.
//!
//! A process may fork whenever it holds the GIL. So each lock here is taken only with the GIL and is released before
//! the GIL is, and no work goes to a thread pool, which a child would lack.

mod arguments;
mod config;
mod model;
mod opening;
mod state;
mod store;

/// Reads gramstore stores. Model has the interface of kenlm.Model, and Store has counts and relatedness.
#[pyo3::pymodule(gil_used = true)]
mod gramstore {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::config::{ArpaLoadComplain, Config, LoadMethod};
    #[pymodule_export]
    use crate::model::{FullScoreReturn, Model};
    #[pymodule_export]
    use crate::state::State;
    #[pymodule_export]
    use crate::store::Store;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("LanguageModel", module.getattr("Model")?)?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
