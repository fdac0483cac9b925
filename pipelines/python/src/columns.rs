//! A column of text from pyarrow, pandas, Polars or any other library with Arrow's PyCapsule interface.
//!
//! The import is written here because `pyo3-arrow` 0.20 does not validate arrays, and panics if a stream fails without
//! a message.

use std::ffi::{CStr, c_int};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::cast::AsArray;
use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{Array, ArrayRef, make_array};
use arrow_schema::DataType;
use pyo3::exceptions::{PyException, PyTypeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyString};

/// An iterator over the rows of an Arrow text array, which yields the bytes of each, or `None` for a null.
type Texts<'a> = Box<dyn Iterator<Item = Option<&'a [u8]>> + 'a>;

/// An Arrow column of text. Its chunks share memory with the library that exported them.
pub(crate) struct Column {
    /// The Arrow arrays that make up an imported text column, validated and viewed as a [binary type](as_binary).
    chunks: Vec<ArrayRef>,
    /// Whether the imported Arrow column has a string type, and so must hold UTF-8. Arrow would check that from the
    /// start of a buffer for each slice of it, so the rows are checked as they are read instead.
    is_utf8: bool,
}

fn unreadable(cause: impl Display) -> PyErr {
    PyValueError::new_err(format!("cannot read the Arrow column: {cause}"))
}

/// Returns the Arrow binary type with the same memory layout as a string or binary type, or a dictionary of one.
/// Returns `None` for any other type.
fn as_binary(data_type: &DataType) -> Option<DataType> {
    use DataType::*;
    match data_type {
        Dictionary(keys, values) if keys.is_dictionary_key_type() => {
            Some(Dictionary(keys.clone(), Box::new(as_binary(values)?)))
        }
        Utf8 | Binary => Some(Binary),
        LargeUtf8 | LargeBinary => Some(LargeBinary),
        Utf8View | BinaryView => Some(BinaryView),
        _ => None,
    }
}

/// Runs the closure `read` and turns a panic into `ValueError`, since Arrow checks imported structs with assertions.
fn catch_assertions<T>(read: impl FnOnce() -> T) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(read)).map_err(|_| unreadable("it breaks the rules of the C data interface"))
}

/// Starts importing an Arrow text column from its schema: returns a `Column` with no arrays yet, and the binary type to
/// import them as. Returns `None` if the type is not text, in which case the caller iterates over the Python object
/// instead.
fn empty_column(schema: &FFI_ArrowSchema) -> PyResult<Option<(Column, DataType)>> {
    if schema.release.is_none() {
        return Err(unreadable("it has been read already"));
    }
    let Ok(data_type) = catch_assertions(|| DataType::try_from(schema))? else { return Ok(None) };
    Ok(as_binary(&data_type).map(|binary| (Column { chunks: Vec::new(), is_utf8: binary != data_type }, binary)))
}

/// Calls an Arrow export method of a Python object, such as `__arrow_c_array__`. Returns `None` if the method is
/// missing or fails, as in pandas without pyarrow.
fn export<'py>(value: &Bound<'py, PyAny>, method: &Bound<'py, PyString>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let Some(method) = value.getattr_opt(method)? else { return Ok(None) };
    match method.call0() {
        Err(error) if error.is_instance_of::<PyException>(value.py()) => Ok(None),
        exported => exported.map(Some),
    }
}

fn pointer_in<T>(capsule: &Bound<'_, PyAny>, name: &CStr) -> PyResult<*mut T> {
    Ok(capsule.cast::<PyCapsule>()?.pointer_checked(Some(name))?.as_ptr().cast())
}

/// Imports an Arrow array through the C data interface, and validates its offsets, views, keys and null counts.
///
/// # Safety
///
/// The array must have the layout of the Arrow type `data_type`, and buffers as long as it claims. The C data interface
/// gives no way to check this.
unsafe fn import(array: FFI_ArrowArray, data_type: &DataType) -> PyResult<ArrayRef> {
    if array.is_released() {
        return Err(unreadable("it has been read already"));
    }
    let imported = catch_assertions(|| {
        // SAFETY: the caller vouches for it.
        let data = unsafe { from_ffi_and_data_type(array, data_type.clone()) }?;
        data.validate_full().map(|()| make_array(data))
    });
    imported?.map_err(unreadable)
}

fn import_array(capsules: &Bound<'_, PyAny>) -> PyResult<Option<Column>> {
    let (schema, array): (Bound<'_, PyAny>, Bound<'_, PyAny>) = capsules.extract()?;
    let schema_pointer = pointer_in(&schema, c"arrow_schema")?;
    let array_pointer = pointer_in(&array, c"arrow_array")?;
    // SAFETY: capsules of these names hold these structs, which a consumer may move out.
    let (schema, array) =
        unsafe { (FFI_ArrowSchema::from_raw(schema_pointer), FFI_ArrowArray::from_raw(array_pointer)) };
    let Some((mut column, data_type)) = empty_column(&schema)? else { return Ok(None) };
    // SAFETY: the two were exported as a pair.
    column.chunks.push(unsafe { import(array, &data_type) }?);
    Ok(Some(column))
}

fn check_status(status: c_int) -> PyResult<()> {
    if status == 0 { Ok(()) } else { Err(unreadable(std::io::Error::from_raw_os_error(status))) }
}

/// Imports a text column from a Python capsule that holds an Arrow C stream, or returns `None` if it is not text.
/// Arrow's own stream reader accepts only tables.
fn import_stream(capsule: &Bound<'_, PyAny>) -> PyResult<Option<Column>> {
    // SAFETY: a capsule of this name holds this struct, which a consumer may move out.
    let mut stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer_in(capsule, c"arrow_array_stream")?) };
    let (Some(get_schema), Some(get_next), Some(_)) = (stream.get_schema, stream.get_next, stream.release) else {
        return Err(unreadable("it has been read already"));
    };
    let mut schema = FFI_ArrowSchema::empty();
    // SAFETY: the stream is not released, and the schema is an empty one to fill.
    check_status(unsafe { get_schema(&mut stream, &mut schema) })?;
    let Some((mut column, data_type)) = empty_column(&schema)? else { return Ok(None) };
    loop {
        capsule.py().check_signals()?;
        let mut array = FFI_ArrowArray::empty();
        // SAFETY: as for the schema.
        check_status(unsafe { get_next(&mut stream, &mut array) })?;
        if array.is_released() {
            return Ok(Some(column));
        }
        // SAFETY: all arrays of a stream have its schema.
        column.chunks.push(unsafe { import(array, &data_type) }?);
    }
}

fn dictionary_texts(array: &dyn Array) -> Texts<'_> {
    let dictionary = array.as_any_dictionary();
    let values: Vec<_> = texts_of(dictionary.values()).collect();
    if values.is_empty() {
        return Box::new(std::iter::repeat_n(None, array.len()));
    }
    let keys = dictionary.normalized_keys().into_iter().enumerate();
    Box::new(keys.map(move |(row, key)| values[key].filter(|_| array.is_valid(row))))
}

/// Yields the bytes of each row of an Arrow array, or `None` for a null. The array must have a [binary
/// type](as_binary).
fn texts_of(array: &dyn Array) -> Texts<'_> {
    match array.data_type() {
        DataType::Binary => Box::new(array.as_binary::<i32>().iter()),
        DataType::LargeBinary => Box::new(array.as_binary::<i64>().iter()),
        DataType::BinaryView => Box::new(array.as_binary_view().iter()),
        _ => dictionary_texts(array),
    }
}

impl Column {
    /// Imports a Python object, such as a pyarrow, pandas or Polars column, through Arrow's PyCapsule interface.
    /// Returns `None` if it is not an Arrow column of text.
    pub(crate) fn from_python(value: &Bound<'_, PyAny>) -> PyResult<Option<Self>> {
        let py = value.py();
        // To iterate over a table of pandas would give the names of its columns.
        let class = value.get_type();
        if class.hasattr(intern!(py, "columns"))? && class.hasattr(intern!(py, "shape"))? {
            return Err(PyTypeError::new_err("expected one column of texts, not a table"));
        }
        if let Some(capsules) = export(value, intern!(py, "__arrow_c_array__"))? {
            return import_array(&capsules);
        }
        export(value, intern!(py, "__arrow_c_stream__"))?.map_or(Ok(None), |capsule| import_stream(&capsule))
    }

    /// Yields the bytes of each row of an imported Arrow column, or `None` for a null. Invalid UTF-8 in a string column
    /// is an error.
    pub(crate) fn texts(&self) -> impl Iterator<Item = PyResult<Option<&[u8]>>> {
        self.chunks.iter().flat_map(|chunk| texts_of(chunk)).enumerate().map(|(row, text)| {
            if self.is_utf8 && text.is_some_and(|text| !text.is_ascii() && str::from_utf8(text).is_err()) {
                return Err(unreadable(format_args!("row {row} is not valid UTF-8; cast the column to binary")));
            }
            Ok(text)
        })
    }
}
