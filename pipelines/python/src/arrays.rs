//! Reads and writes NumPy arrays in place. NumPy is imported by the first call that needs it.

use numpy::{
    Element, PyArray1, PyArrayDyn, PyArrayMethods, PyReadwriteArrayDyn, PyUntypedArray, PyUntypedArrayMethods,
};
use numpy::{PyArrayDescrMethods, dtype};
use pyo3::exceptions::{PyImportError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::IntoPyDict;

use crate::memory::reserve;

/// How many integers of a NumPy array are converted between two checks for Ctrl-C.
const NUMBERS_PER_SIGNAL_CHECK: usize = 1 << 16;

/// Imports NumPy, or raises `ImportError`. Call this first: the `numpy` crate panics if NumPy is missing.
pub(crate) fn numpy(py: Python<'_>) -> PyResult<&Bound<'_, PyModule>> {
    static NUMPY: PyOnceLock<Py<PyModule>> = PyOnceLock::new();
    let import = || {
        py.import("numpy").map(Bound::unbind).map_err(|cause| {
            let error = PyImportError::new_err("this call needs NumPy: pip install numpy");
            error.set_cause(py, Some(cause));
            error
        })
    };
    Ok(NUMPY.get_or_try_init(py, import)?.bind(py))
}

/// Allocates an uninitialized NumPy array of the given shape. NumPy raises `MemoryError` if it is too large.
pub(crate) fn empty<'py, T: Element>(py: Python<'py>, shape: &[usize]) -> PyResult<Bound<'py, PyAny>> {
    numpy(py)?.call_method1(pyo3::intern!(py, "empty"), (shape, dtype::<T>(py)))
}

pub(crate) fn typed<'a, 'py, T: Element>(
    name: &str,
    value: &'a Bound<'py, PyAny>,
) -> PyResult<&'a Bound<'py, PyArrayDyn<T>>> {
    value
        .cast()
        .map_err(|_| PyTypeError::new_err(format!("{name} must be a NumPy array of {}", dtype::<T>(value.py()))))
}

/// Borrows the NumPy array that a caller passed as `out` for writing, after checking its type, shape, alignment and
/// contiguity.
pub(crate) fn writable<'py, T: Element>(
    out: &Bound<'py, PyAny>,
    shape: &[usize],
) -> PyResult<PyReadwriteArrayDyn<'py, T>> {
    let array = typed::<T>("out", out)?;
    if array.shape() != shape {
        return Err(PyValueError::new_err(format!("out has the shape {:?}; expected {shape:?}", array.shape())));
    }
    if !array.is_c_contiguous() || !array.is_aligned() {
        return Err(PyValueError::new_err("out must be aligned and C-contiguous"));
    }
    array.try_readwrite().map_err(|_| PyValueError::new_err("out is read-only, or overlaps an array that is in use"))
}

/// Copies a Python array-like value into a new NumPy array that is aligned, C-contiguous and in native byte order.
pub(crate) fn contiguous_copy<'py, T: Element>(value: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = value.py();
    let keywords = [("order", "C")].into_py_dict(py)?;
    numpy(py)?.call_method("array", (value, dtype::<T>(py)), Some(&keywords))
}

fn convert_all<T: Element + Copy + Into<i128>, U>(
    array: &Bound<'_, PyArray1<T>>,
    convert: &impl Fn(i128) -> PyResult<U>,
) -> PyResult<Vec<U>> {
    let mut converted = Vec::new();
    // A broadcast array takes no memory, however long it is.
    reserve(&mut converted, array.len())?;
    for &number in array.try_readonly()?.as_array() {
        converted.push(convert(number.into())?);
        if converted.len().is_multiple_of(NUMBERS_PER_SIGNAL_CHECK) {
            array.py().check_signals()?;
        }
    }
    Ok(converted)
}

fn convert_if<T: Element + Copy + Into<i128>, U>(
    array: &Bound<'_, PyUntypedArray>,
    convert: &impl Fn(i128) -> PyResult<U>,
) -> Option<PyResult<Vec<U>>> {
    let array = array.cast::<PyArray1<T>>().ok().filter(|array| array.is_aligned())?;
    Some(convert_all(array, convert))
}

/// Applies the function `convert` to each integer of a one-dimensional NumPy array, Python list or tensor, and collects
/// the results.
pub(crate) fn map_integers<U>(
    name: &str,
    value: &Bound<'_, PyAny>,
    convert: impl Fn(i128) -> PyResult<U>,
) -> PyResult<Vec<U>> {
    let numpy = numpy(value.py())?;
    let array = match value.cast::<PyUntypedArray>() {
        Ok(array) => array.clone(),
        Err(_) => numpy.call_method1("asarray", (value,))?.cast_into()?,
    };
    if array.ndim() != 1 || (!b"iu".contains(&array.dtype().kind()) && !array.is_empty()) {
        return Err(PyTypeError::new_err(format!(
            "{name} must be a flat array of integers; word_ids makes one of words"
        )));
    }
    let in_place = convert_if::<u32, U>(&array, &convert)
        .or_else(|| convert_if::<i64, U>(&array, &convert))
        .or_else(|| convert_if::<i32, U>(&array, &convert));
    in_place.unwrap_or_else(|| match array.dtype().kind() {
        b'u' => convert_all(contiguous_copy::<u64>(&array)?.cast::<PyArray1<u64>>()?, &convert),
        _ => convert_all(contiguous_copy::<i64>(&array)?.cast::<PyArray1<i64>>()?, &convert),
    })
}
