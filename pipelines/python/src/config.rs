//! KenLM's options for loading a model.

use gramstore_reader::Loading;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// The values of Config.load_method. LAZY maps the model, the POPULATE methods also preload it, and the READ methods
/// copy it into private memory.
#[pyclass(frozen, module = "gramstore")]
pub(crate) struct LoadMethod;

#[pymethods]
impl LoadMethod {
    #[classattr]
    const LAZY: u8 = 0;
    #[classattr]
    const POPULATE_OR_LAZY: u8 = 1;
    #[classattr]
    const POPULATE_OR_READ: u8 = 2;
    #[classattr]
    const READ: u8 = 3;
    #[classattr]
    const PARALLEL_READ: u8 = 4;
}

/// The values of Config.arpa_complain, which exists for compatibility with KenLM and has no effect.
#[pyclass(frozen, module = "gramstore", name = "ARPALoadComplain")]
pub(crate) struct ArpaLoadComplain;

#[pymethods]
impl ArpaLoadComplain {
    #[classattr]
    const ALL: u8 = 0;
    #[classattr]
    const EXPENSIVE: u8 = 1;
    #[classattr]
    const NONE: u8 = 2;
}

/// Options for loading a Model, as in kenlm.Config. arpa_complain has no effect.
#[pyclass(module = "gramstore", get_all)]
pub(crate) struct Config {
    #[pyo3(set)]
    load_method: u8,
    pub(crate) show_progress: bool,
    #[pyo3(set)]
    arpa_complain: u8,
}

#[pymethods]
impl Config {
    #[new]
    fn new() -> Self {
        Self { load_method: LoadMethod::POPULATE_OR_READ, show_progress: true, arpa_complain: ArpaLoadComplain::ALL }
    }

    #[setter]
    fn set_show_progress(&mut self, value: &Bound<'_, PyAny>) -> PyResult<()> {
        self.show_progress = value.is_truthy()?;
        Ok(())
    }
}

impl Config {
    pub(crate) fn loading(&self) -> PyResult<Loading> {
        match self.load_method {
            LoadMethod::LAZY => Ok(Loading::Lazy),
            LoadMethod::POPULATE_OR_LAZY | LoadMethod::POPULATE_OR_READ => Ok(Loading::Preload),
            LoadMethod::READ | LoadMethod::PARALLEL_READ => Ok(Loading::Copy),
            other => Err(PyValueError::new_err(format!("load_method is {other}, which is none of LoadMethod"))),
        }
    }
}
