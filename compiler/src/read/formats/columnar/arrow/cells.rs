//! The leaf columns of an Arrow schema, and their values as text.

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal32Type, Decimal64Type, Decimal128Type, Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, downcast_dictionary_array, downcast_integer_array};
use arrow_schema::{DataType, Fields};

use crate::read::formats::columnar::file::ColumnInfo;
use crate::read::lists::CellWriter;
use crate::read::numbers::{float_text, write_decimal};

/// The path to a leaf column (plain values, perhaps nested in structs and lists) in an Arrow record batch.
#[derive(Clone)]
pub(super) struct Leaf {
    /// The index of the top-level Arrow field that contains this possibly nested column.
    pub(super) field: usize,
    /// The path from a top-level Arrow field down to a nested column: the index of the child to take in each struct.
    pub(super) children: Vec<usize>,
}

/// Flattens the `fields` of an Arrow schema into its columns of plain values, with dotted names as for Parquet.
pub(super) fn leaves(fields: &Fields) -> Vec<(ColumnInfo, Leaf)> {
    let mut leaves = Vec::new();
    for (index, field) in fields.iter().enumerate() {
        add_leaves(field.data_type(), field.name(), false, Leaf { field: index, children: Vec::new() }, &mut leaves);
    }
    leaves
}

fn add_leaves(data_type: &DataType, name: &str, is_list: bool, leaf: Leaf, leaves: &mut Vec<(ColumnInfo, Leaf)>) {
    use DataType::*;
    match data_type {
        Struct(fields) => {
            for (index, field) in fields.iter().enumerate() {
                let mut child = leaf.clone();
                child.children.push(index);
                add_leaves(field.data_type(), &format!("{name}.{}", field.name()), is_list, child, leaves);
            }
        }
        List(item) | LargeList(item) | FixedSizeList(item, _) => add_leaves(item.data_type(), name, true, leaf, leaves),
        Dictionary(_, values) => add_leaves(values, name, is_list, leaf, leaves),
        _ => {
            let is_string = matches!(data_type, Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView);
            let is_decimal = matches!(data_type, Decimal32(_, 0..) | Decimal64(_, 0..) | Decimal128(_, 0..));
            let is_readable = is_string
                || is_decimal
                || data_type.is_integer()
                || matches!(data_type, Float32 | Float64 | Boolean | Null);
            leaves.push((ColumnInfo { name: name.to_owned(), is_readable, is_string, is_list }, leaf));
        }
    }
}

/// Writes one row of an Arrow column as text, flattening its lists. The index path `children` selects the field to
/// follow in each nested struct.
pub(super) fn write_values(array: &dyn Array, row: usize, children: &[usize], out: &mut CellWriter) {
    if array.is_null(row) {
        return;
    }
    let mut write_list = |items: ArrayRef| {
        out.begin_list();
        (0..items.len()).for_each(|item| write_values(&items, item, children, out));
    };
    match array.data_type() {
        DataType::Null => {}
        DataType::List(_) => write_list(array.as_list::<i32>().value(row)),
        DataType::LargeList(_) => write_list(array.as_list::<i64>().value(row)),
        DataType::FixedSizeList(..) => write_list(array.as_fixed_size_list().value(row)),
        DataType::Struct(_) => write_values(array.as_struct().column(children[0]), row, &children[1..], out),
        _ => downcast_dictionary_array! {
            array => {
                if let Some(key) = array.key(row) {
                    write_values(array.values(), key, children, out);
                }
            }
            _ => write_scalar(array, row, out.next_value()),
        },
    }
}

/// Writes one value of an Arrow array as text. Strings and bytes are copied unchanged, so that the parser can report
/// invalid UTF-8.
fn write_scalar(array: &dyn Array, row: usize, out: &mut Vec<u8>) {
    let mut decimal = |value: i128, scale: &i8| write_decimal(value, scale.unsigned_abs().into(), out);
    downcast_integer_array! {
        array => decimal(array.value(row).into(), &0),
        DataType::Decimal32(_, scale) => decimal(array.as_primitive::<Decimal32Type>().value(row).into(), scale),
        DataType::Decimal64(_, scale) => decimal(array.as_primitive::<Decimal64Type>().value(row).into(), scale),
        DataType::Decimal128(_, scale) => decimal(array.as_primitive::<Decimal128Type>().value(row), scale),
        DataType::Float32 => out.extend(float_text(array.as_primitive::<Float32Type>().value(row).into()).bytes()),
        DataType::Float64 => out.extend(float_text(array.as_primitive::<Float64Type>().value(row)).bytes()),
        DataType::Boolean => out.extend(array.as_boolean().value(row).to_string().bytes()),
        DataType::Utf8 => out.extend_from_slice(array.as_string::<i32>().value(row).as_bytes()),
        DataType::LargeUtf8 => out.extend_from_slice(array.as_string::<i64>().value(row).as_bytes()),
        DataType::Utf8View => out.extend_from_slice(array.as_string_view().value(row).as_bytes()),
        DataType::Binary => out.extend_from_slice(array.as_binary::<i32>().value(row)),
        DataType::LargeBinary => out.extend_from_slice(array.as_binary::<i64>().value(row)),
        DataType::BinaryView => out.extend_from_slice(array.as_binary_view().value(row)),
        other => unreachable!("a column of {other} is not readable"),
    }
}
