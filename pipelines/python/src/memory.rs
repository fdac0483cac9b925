//! Allocations whose size the caller chooses. They raise `MemoryError` where Rust would abort the process.

use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;

/// Reserves room in a vector for a given number of additional elements. If the allocation fails, it raises Python's
/// `MemoryError` instead of aborting.
pub(crate) fn reserve<T>(items: &mut Vec<T>, additional: usize) -> PyResult<()> {
    let len = items.len().saturating_add(additional);
    items
        .try_reserve(additional)
        .map_err(|_| PyMemoryError::new_err(format!("cannot allocate memory for {len} values")))
}

/// Returns a vector of zeros with a given length, or raises Python's `MemoryError` if it cannot be allocated.
pub(crate) fn zeros<T: Clone + Default>(len: usize) -> PyResult<Vec<T>> {
    let mut items = Vec::new();
    reserve(&mut items, len)?;
    items.resize(len, T::default());
    Ok(items)
}
