//! A column of text from pyarrow, pandas, Polars or any other library with Arrow's PyCapsule interface.

use std::ffi::{CStr, c_int};
use std::fmt::Display;

use arrow_array::cast::AsArray;
use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{Array, ArrayRef, make_array};
use arrow_schema::DataType;
use pyo3::exceptions::{PyException, PyTypeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyString};

/// `None` is a null.
type Texts<'a> = Box<dyn Iterator<Item = Option<&'a [u8]>> + 'a>;

/// Its chunks share their memory with the library that made them.
pub(crate) struct Column(Vec<ArrayRef>);

fn unreadable(cause: impl Display) -> PyErr {
    PyValueError::new_err(format!("cannot read the Arrow column: {cause}"))
}

fn is_text(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Dictionary(_, values) => is_text(values),
        other => matches!(other, Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView),
    }
}

/// Whether a column with this schema is read here. One of another type is left to be iterated over.
fn is_wanted(schema: &FFI_ArrowSchema) -> bool {
    DataType::try_from(schema).is_ok_and(|data_type| is_text(&data_type))
}

/// `None` if the value has no such method, or cannot convert itself, as pandas cannot without pyarrow.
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

/// # Safety
///
/// `schema` describes `array`.
unsafe fn import(array: FFI_ArrowArray, schema: &FFI_ArrowSchema) -> PyResult<ArrayRef> {
    // SAFETY: the caller vouches for it.
    unsafe { from_ffi(array, schema) }.map(make_array).map_err(unreadable)
}

fn of_array(capsules: &Bound<'_, PyAny>) -> PyResult<Option<Column>> {
    let (schema, array): (Bound<'_, PyAny>, Bound<'_, PyAny>) = capsules.extract()?;
    let schema_pointer = pointer_in(&schema, c"arrow_schema")?;
    let array_pointer = pointer_in(&array, c"arrow_array")?;
    // SAFETY: capsules of these names hold these structs, which a consumer may move out.
    let (schema, array) =
        unsafe { (FFI_ArrowSchema::from_raw(schema_pointer), FFI_ArrowArray::from_raw(array_pointer)) };
    if !is_wanted(&schema) {
        return Ok(None);
    }
    // SAFETY: the two were exported as a pair.
    Ok(Some(Column(vec![unsafe { import(array, &schema) }?])))
}

fn check_status(status: c_int) -> PyResult<()> {
    if status == 0 { Ok(()) } else { Err(unreadable(std::io::Error::from_raw_os_error(status))) }
}

/// Arrow's own reader of a stream takes only tables.
fn of_stream(capsule: &Bound<'_, PyAny>) -> PyResult<Option<Column>> {
    // SAFETY: a capsule of this name holds this struct, which a consumer may move out.
    let mut stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer_in(capsule, c"arrow_array_stream")?) };
    let (Some(get_schema), Some(get_next), Some(_)) = (stream.get_schema, stream.get_next, stream.release) else {
        return Err(unreadable("it has been read already"));
    };
    let mut schema = FFI_ArrowSchema::empty();
    // SAFETY: the stream is not released, and the schema is an empty one to fill.
    check_status(unsafe { get_schema(&mut stream, &mut schema) })?;
    if !is_wanted(&schema) {
        return Ok(None);
    }
    let mut chunks = Vec::new();
    loop {
        let mut array = FFI_ArrowArray::empty();
        // SAFETY: as for the schema.
        check_status(unsafe { get_next(&mut stream, &mut array) })?;
        if array.is_released() {
            return Ok(Some(Column(chunks)));
        }
        // SAFETY: all arrays of a stream have its schema.
        chunks.push(unsafe { import(array, &schema) }?);
    }
}

fn as_bytes<'a>(texts: impl Iterator<Item = Option<&'a str>> + 'a) -> Texts<'a> {
    Box::new(texts.map(|text| text.map(str::as_bytes)))
}

fn looked_up(array: &dyn Array) -> Texts<'_> {
    let dictionary = array.as_any_dictionary();
    let values: Vec<_> = texts_of(dictionary.values()).collect();
    if values.is_empty() {
        return Box::new(std::iter::repeat_n(None, array.len()));
    }
    let keys = dictionary.normalized_keys().into_iter().enumerate();
    Box::new(keys.map(move |(row, key)| values[key].filter(|_| array.is_valid(row))))
}

/// The array's type [is text](is_text).
fn texts_of(array: &dyn Array) -> Texts<'_> {
    match array.data_type() {
        DataType::Utf8 => as_bytes(array.as_string::<i32>().iter()),
        DataType::LargeUtf8 => as_bytes(array.as_string::<i64>().iter()),
        DataType::Utf8View => as_bytes(array.as_string_view().iter()),
        DataType::Binary => Box::new(array.as_binary::<i32>().iter()),
        DataType::LargeBinary => Box::new(array.as_binary::<i64>().iter()),
        DataType::BinaryView => Box::new(array.as_binary_view().iter()),
        _ => looked_up(array),
    }
}

impl Column {
    /// `None` for a value that is no Arrow column of text.
    pub(crate) fn of(value: &Bound<'_, PyAny>) -> PyResult<Option<Self>> {
        let py = value.py();
        // To iterate over a table of pandas would give the names of its columns.
        let class = value.get_type();
        if class.hasattr(intern!(py, "columns"))? && class.hasattr(intern!(py, "shape"))? {
            return Err(PyTypeError::new_err("expected one column of texts, not a table"));
        }
        if let Some(capsules) = export(value, intern!(py, "__arrow_c_array__"))? {
            return of_array(&capsules);
        }
        export(value, intern!(py, "__arrow_c_stream__"))?.map_or(Ok(None), |capsule| of_stream(&capsule))
    }

    pub(crate) fn texts(&self) -> impl Iterator<Item = Option<&[u8]>> {
        self.0.iter().flat_map(|chunk| texts_of(chunk))
    }
}
