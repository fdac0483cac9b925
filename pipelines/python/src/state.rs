//! A decoder's state.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};

use gramstore_reader::LanguageModel;
use gramstore_segments::lm::{AdoptState, PortableState};
use pyo3::basic::CompareOp;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyTuple, PyType};

/// The part of a history that a model needs to score the next word. State() is the empty history, for any model.
#[pyclass(subclass, from_py_object, module = "gramstore")]
#[derive(Clone)]
pub(crate) struct State(pub(crate) gramstore_reader::State);

/// Runs a query on language model states that Python code may have altered, and turns a panic into `ValueError`. A
/// state's lookup keys cannot be validated without a search. The model keeps its reads in bounds, but a build with
/// overflow checks panics on an absurd key.
#[inline]
pub(crate) fn guard_query<T>(query: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    let outcome = catch_unwind(AssertUnwindSafe(query));
    outcome.unwrap_or_else(|_| Err(PyValueError::new_err("the state or the model is damaged")))
}

impl State {
    /// Ties a Python `State` to a language model, and returns the decoder state inside it. Fails if it belongs to
    /// another model or is damaged.
    #[inline]
    pub(crate) fn bind_to(&mut self, model: &LanguageModel) -> PyResult<&mut gramstore_reader::State> {
        let is_adopted = model.adopt(&mut self.0);
        if !is_adopted {
            return Err(PyValueError::new_err("the state belongs to another model or version"));
        }
        // The key starts with a bit for each history length in its low half. A pickle may claim any of them.
        let lengths = self.0.key().next().map_or(0, |head| head as u32);
        if lengths >> (model.order() - 1) != 0 {
            return Err(PyValueError::new_err("the state is damaged: its history is too long for the model"));
        }
        Ok(&mut self.0)
    }
}

#[pymethods]
impl State {
    // The arguments are those of a subclass's `__init__`.
    #[new]
    #[classmethod]
    #[pyo3(signature = (*args, **kwargs), text_signature = "()")]
    fn new(class: &Bound<'_, PyType>, args: &Bound<'_, PyTuple>, kwargs: Option<&Bound<'_, PyDict>>) -> PyResult<Self> {
        if (!args.is_empty() || kwargs.is_some()) && class.is(class.py().get_type::<Self>()) {
            return Err(PyTypeError::new_err("State() takes no arguments"));
        }
        Ok(Self(gramstore_reader::State::UNBOUND))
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

    fn __setstate__(&mut self, numbers: &Bound<'_, PyList>) -> PyResult<()> {
        let numbers: Vec<u64> = numbers.iter().map(|number| number.extract()).collect::<PyResult<_>>()?;
        self.0 = gramstore_reader::State::from_numbers(&numbers)
            .ok_or_else(|| PyValueError::new_err("not a pickled state"))?;
        Ok(())
    }
}
