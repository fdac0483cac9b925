//! A decoder's state.

use std::hash::{DefaultHasher, Hash, Hasher};

use gramstore_reader::LanguageModel;
use gramstore_segments::lm::{AdoptState, PortableState};
use pyo3::basic::CompareOp;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyType};

/// As much of a history as a model needs. A new state is the empty history, for any model.
#[pyclass(subclass, from_py_object, module = "gramstore")]
#[derive(Clone)]
pub(crate) struct State(pub(crate) gramstore_reader::State);

impl State {
    /// Makes the state ready for a query to `model`.
    #[inline]
    pub(crate) fn bind_to(&mut self, model: &LanguageModel) -> PyResult<&mut gramstore_reader::State> {
        let is_adopted = model.adopt(&mut self.0);
        if !is_adopted {
            return Err(PyValueError::new_err("the state belongs to another model or version"));
        }
        Ok(&mut self.0)
    }
}

#[pymethods]
impl State {
    #[new]
    fn new() -> Self {
        Self(gramstore_reader::State::UNBOUND)
    }

    fn __richcmp__(&self, other: &Self, op: CompareOp) -> bool {
        op.matches(self.0.key().cmp(other.0.key()))
    }

    fn __hash__(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.0.key().for_each(|part| part.hash(&mut hasher));
        hasher.finish()
    }

    fn __copy__(&self) -> Self {
        self.clone()
    }

    #[pyo3(signature = (_memo=None))]
    fn __deepcopy__(&self, _memo: Option<&Bound<'_, PyAny>>) -> Self {
        self.clone()
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, Bound<'py, PyTuple>, Vec<u64>) {
        (py.get_type::<Self>(), PyTuple::empty(py), self.0.to_numbers())
    }

    fn __setstate__(&mut self, numbers: Vec<u64>) -> PyResult<()> {
        self.0 = gramstore_reader::State::from_numbers(&numbers)
            .ok_or_else(|| PyValueError::new_err("not a pickled state"))?;
        Ok(())
    }
}
