//! The range check that Arrow's decimal arithmetic leaves out.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type, DecimalType};
use arrow_schema::DataType;

/// Returns whether a decimal array has a value with more digits than its type allows. Arrow would print such a value
/// without its last digit.
pub fn exceeds_precision(array: &dyn Array) -> bool {
    match *array.data_type() {
        DataType::Decimal32(precision, _) => exceeds::<Decimal32Type>(array, precision),
        DataType::Decimal64(precision, _) => exceeds::<Decimal64Type>(array, precision),
        DataType::Decimal128(precision, _) => exceeds::<Decimal128Type>(array, precision),
        DataType::Decimal256(precision, _) => exceeds::<Decimal256Type>(array, precision),
        _ => false,
    }
}

fn exceeds<T: DecimalType>(array: &dyn Array, precision: u8) -> bool {
    array.as_primitive::<T>().iter().flatten().any(|value| !T::is_valid_decimal_precision(value, precision))
}
