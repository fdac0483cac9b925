//! Numbers as KenLM prints them.

use std::fmt::{Display, LowerExp};
use std::io::Write;
use std::ops::Range;

/// Outside this range a number has an exponent.
const PLAIN: Range<f64> = 1e-6..1e21;

/// Appends the fewest digits that read back as the number.
#[inline]
pub fn push_number<F: zmij::Float + Into<f64> + Display + LowerExp + Copy>(out: &mut Vec<u8>, number: F) {
    let mut buffer = zmij::Buffer::new();
    let digits = buffer.format(number).as_bytes();
    // This is several times as fast as the standard library, but changes to an exponent at other sizes.
    if (1e-4..1e6).contains(&number.into().abs()) || number.into() == 0.0 {
        return out.extend_from_slice(digits.strip_suffix(b".0").unwrap_or(digits));
    }
    let has_exponent = number.into().is_finite() && !PLAIN.contains(&number.into().abs());
    let written = if has_exponent { write!(out, "{number:e}") } else { write!(out, "{number}") };
    written.expect("a vector takes all bytes");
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
