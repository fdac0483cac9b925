//! Formats floats with the fewest digits that parse back to the same value.

use std::fmt::{Display, LowerExp};
use std::io::Write;
use std::ops::Range;

/// The range of magnitudes that KenLM prints in plain decimal notation. Outside it, a number gets an exponent.
const PLAIN: Range<f64> = 1e-6..1e21;

/// Appends a float to a text buffer in its shortest round-trip decimal form, without an exponent.
#[inline]
pub(super) fn push_plain<F: zmij::Float + Into<f64> + Display + Copy>(out: &mut Vec<u8>, number: F) {
    // This is several times as fast as the standard library, but changes to an exponent at other sizes.
    if (1e-4..1e6).contains(&number.into().abs()) || number.into() == 0.0 {
        let mut buffer = zmij::Buffer::new();
        let digits = buffer.format(number).as_bytes();
        return out.extend_from_slice(digits.strip_suffix(b".0").unwrap_or(digits));
    }
    write!(out, "{number}").expect("a vector takes all bytes");
}

/// Appends a float to a text buffer as KenLM prints it: in the fewest digits, with an exponent only if it is tiny or
/// huge.
#[inline]
pub fn push_number<F: zmij::Float + Into<f64> + Display + LowerExp + Copy>(out: &mut Vec<u8>, number: F) {
    let size = number.into().abs();
    if size.is_normal() && !PLAIN.contains(&size) {
        return write!(out, "{number:e}").expect("a vector takes all bytes");
    }
    push_plain(out, number);
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_number_has_no_needless_digit() {
        let printed = |number: f32| {
            let mut out = Vec::new();
            super::push_number(&mut out, number);
            String::from_utf8(out).unwrap()
        };
        let texts =
            ["0", "-100", "-0.30103", "0.0001", "0.000002", "-4.3e-7", "999999", "10000000", "1e25", "-inf", "NaN"];
        assert_eq!(texts.map(|text| printed(text.parse().unwrap())), texts);
    }
}
