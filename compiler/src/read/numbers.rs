//! Counts as they are written.

use crate::error::{Error, Result, excerpt};

pub(crate) fn is_integer(field: &[u8]) -> bool {
    !field.is_empty() && field.iter().all(u8::is_ascii_digit)
}

/// Whether a cell holds a number of any kind.
pub(crate) fn is_numeric(cell: &[u8]) -> bool {
    cell.iter().any(u8::is_ascii_digit) && cell.iter().all(|byte| b"0123456789.,eE+- \"".contains(byte))
}

/// A whole number, also as tools that hold counts in floats write it: `12.0`, or `1e+05` and `1.5e+07`.
///
/// `12.000` may be twelve thousand, and a longer mantissa has been rounded, so those are refused.
#[inline]
pub(crate) fn count(field: &[u8]) -> Result<u64> {
    let (digits, rest) = field.split_at(field.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let number = |digits: &[u8]| {
        digits.iter().try_fold(0u64, |value, digit| value.checked_mul(10)?.checked_add((digit - b'0').into()))
    };
    let exponent = |text: &[u8]| str::from_utf8(text).ok()?.parse::<u32>().ok();
    let value = match (digits, rest) {
        ([_, ..], []) => Some(number(digits)),
        ([_, ..], [b'.', zeros @ ..]) if zeros.len() != 3 && zeros.iter().all(|&byte| byte == b'0') => {
            Some(number(digits))
        }
        ([_], [b'e' | b'E', power @ ..]) => {
            exponent(power).map(|power| number(digits)?.checked_mul(10u64.checked_pow(power)?))
        }
        (&[first], &[b'.', second @ b'0'..=b'9', b'e' | b'E', ref power @ ..]) => exponent(power)
            .and_then(|power| power.checked_sub(1))
            .map(|power| number(&[first, second])?.checked_mul(10u64.checked_pow(power)?)),
        _ => None,
    };
    let value =
        value.ok_or_else(|| Error::input(format!("expected a whole number as the count, found {}", excerpt(field))))?;
    value.ok_or_else(|| Error::input(format!("the count {} overflows 64 bits", excerpt(field))))
}
