//! Parses counts in the notations that files use: plain digits, thousands separators and floats.

use std::io::Write;

use crate::error::{Error, Result, excerpt};

/// Thousands separators that mean nothing else in a number: no-break, thin and narrow spaces, apostrophes and `_`.
const UNAMBIGUOUS_SEPARATORS: [&str; 6] = ["\u{A0}", "\u{2009}", "\u{202F}", "'", "’", "_"];
/// Thousands separators that have other meanings: `1,234` may be a fraction, and in `1 234` the 1 may be a word.
const AMBIGUOUS_SEPARATORS: [&str; 3] = [",", ".", " "];
/// The evidence needed to take a comma, period or space for a thousands separator: this many counts with it, and as
/// many integers below 1000.
const MIN_EXAMPLES: usize = 3;

pub(crate) fn is_integer(field: &[u8]) -> bool {
    !field.is_empty() && field.iter().all(u8::is_ascii_digit)
}

/// Whether a cell holds a whole number, in any of the ways that one is written.
pub(crate) fn is_count(cell: &[u8]) -> bool {
    cell.first().is_some_and(u8::is_ascii_digit) && (parse(cell).is_some() || looks_grouped(cell))
}

/// Whether a cell holds a number of any kind.
pub(crate) fn is_numeric(cell: &[u8]) -> bool {
    let has_only_signs_of_numbers = cell.iter().all(|byte| b"0123456789.,eE+-% \"".contains(byte));
    (has_only_signs_of_numbers && cell.iter().any(u8::is_ascii_digit)) || looks_grouped(cell)
}

/// Returns the digits of a number's text without the given thousands separator, or `None` unless that separator divides
/// them into groups of three.
fn ungrouped(field: &[u8], separator: &str) -> Option<String> {
    let mut groups = str::from_utf8(field).ok()?.split(separator);
    let first =
        groups.next().filter(|first| first.len() <= 3 && first.len() < field.len() && !first.starts_with('0'))?;
    let digits: String = [first].into_iter().chain(groups.clone()).collect();
    (!first.is_empty() && groups.all(|group| group.len() == 3) && is_integer(digits.as_bytes())).then_some(digits)
}

/// Returns whether the text of a cell could be an integer with thousands separators.
pub(crate) fn looks_grouped(field: &[u8]) -> bool {
    UNAMBIGUOUS_SEPARATORS.iter().chain(&AMBIGUOUS_SEPARATORS).any(|separator| ungrouped(field, separator).is_some())
}

/// Formats a float. A whole number is written with all its digits, and a fraction so that its decimal point cannot be
/// mistaken for a thousands separator.
pub(crate) fn float_text(value: f64) -> String {
    let text = if value.fract() == 0.0 { format!("{:.0}", value + 0.0) } else { value.to_string() };
    if looks_grouped(text.as_bytes()) { text + "0" } else { text }
}

/// Appends a fixed-point decimal, an integer divided by a power of ten, to a text buffer: in plain digits if it is
/// whole, and else in a form that is not read as a count.
pub(crate) fn write_decimal(value: i128, scale: u32, out: &mut Vec<u8>) {
    let written = match 10i128.checked_pow(scale) {
        Some(1) => write!(out, "{value}"),
        Some(unit) if value % unit == 0 => write!(out, "{}", value / unit),
        _ => write!(out, "{value}e-{scale}"),
    };
    written.expect("a vector takes any bytes");
}

/// The ambiguous thousands separator (comma, period or space) that a file's counts are known to use, if any.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Thousands(Option<&'static str>);

impl Thousands {
    /// Detects whether a file's first counts use a comma, period or space as thousands separator. All counts must agree
    /// with it, and some must rule out fractions.
    pub(crate) fn detect<'a>(counts: impl Iterator<Item = &'a [u8]>) -> Self {
        let (small, large): (Vec<&[u8]>, Vec<&[u8]>) =
            counts.filter(|count| is_numeric(count)).partition(|count| count.len() <= 3 && is_integer(count));
        let is_shown = |separator: &&str| {
            let digits: Option<Vec<String>> = large.iter().map(|count| ungrouped(count, separator)).collect();
            let has_millions = |digits: &[String]| digits.iter().any(|digits| digits.len() > 6);
            digits.is_some_and(|digits| has_millions(&digits) || digits.len().min(small.len()) >= MIN_EXAMPLES)
        };
        Self(AMBIGUOUS_SEPARATORS.into_iter().find(is_shown))
    }

    #[inline]
    pub(crate) fn count(self, field: &[u8]) -> Result<u64> {
        match parse(field) {
            Some(Number::Fits(count)) => Ok(count),
            parsed => self.unusual(field, parsed),
        }
    }

    #[cold]
    fn unusual(self, field: &[u8], parsed: Option<Number>) -> Result<u64> {
        let digits = UNAMBIGUOUS_SEPARATORS.into_iter().chain(self.0).find_map(|separator| ungrouped(field, separator));
        let found = excerpt(field);
        match parsed.or_else(|| parse(digits?.as_bytes())) {
            Some(Number::Fits(count)) => Ok(count),
            Some(Number::Overflows) => Err(Error::limit(format!("the count {found} overflows 64 bits"))),
            None if looks_grouped(field) || field.iter().filter(|&&byte| byte == b',').count() > 1 => {
                let cause = format!(
                    "the count {found} may have a thousands separator, but the file does not show that it does"
                );
                Err(Error::input(cause).help("write the counts as whole numbers, without separators"))
            }
            None => {
                let error = Error::input(format!("expected a whole number as the count, found {found}"));
                let has_exponent = is_numeric(field) && field.iter().any(|byte| byte.eq_ignore_ascii_case(&b'e'));
                Err(if has_exponent {
                    error.help("a count in this form may have been rounded; write all its digits")
                } else {
                    error
                })
            }
        }
    }
}

/// Parses a count from a file that uses no ambiguous thousands separator.
#[inline]
pub(crate) fn count(field: &[u8]) -> Result<u64> {
    Thousands::default().count(field)
}

enum Number {
    Fits(u64),
    Overflows,
}

/// Parses a whole number, including the forms written by tools that store counts as floats: `12.0`, `1e+05` and
/// `1.5e+07`.
///
/// Returns `None` for anything else. That includes `12.000`, which may be twelve thousand, and a mantissa of more than
/// two digits, which may have been rounded.
#[inline]
fn parse(field: &[u8]) -> Option<Number> {
    let (digits, rest) = field.split_at(field.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let exponent = |text: &[u8]| str::from_utf8(text).ok()?.parse::<u32>().ok();
    match (digits, rest) {
        ([_, ..], []) => Some(scaled(digits, 0)),
        ([_, ..], [b'.', zeros @ ..]) if zeros.iter().all(|&byte| byte == b'0') && !looks_grouped(field) => {
            Some(scaled(digits, 0))
        }
        ([_], [b'e' | b'E', power @ ..]) => Some(scaled(digits, exponent(power)?)),
        (&[first], &[b'.', second @ b'0'..=b'9', b'e' | b'E', ref power @ ..]) => {
            Some(scaled(&[first, second], exponent(power)?.checked_sub(1)?))
        }
        _ => None,
    }
}

/// Returns the value of a string of decimal digits, multiplied by ten to the given power.
#[inline]
fn scaled(digits: &[u8], power: u32) -> Number {
    let value = digits.iter().try_fold(0u64, |value, digit| value.checked_mul(10)?.checked_add((digit - b'0').into()));
    value.and_then(|value| value.checked_mul(10u64.checked_pow(power)?)).map_or(Number::Overflows, Number::Fits)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Parses the last of a list of counts, with the thousands separator that is detected from all of them.
    fn last(counts: &[&str]) -> Option<u64> {
        Thousands::detect(counts.iter().map(|count| count.as_bytes())).count(counts.last()?.as_bytes()).ok()
    }

    #[test]
    fn an_ambiguous_separator_needs_enough_examples() {
        assert_eq!(last(&["49\u{A0}147"]), Some(49_147));
        assert_eq!(last(&["1'234'567"]), Some(1_234_567));
        assert_eq!(last(&["1.234.567", "12.000"]), Some(12_000));
        assert_eq!(last(&["1", "2", "3", "1,000", "2,000", "3,001"]), Some(3001));
        assert_eq!(last(&["1,000", "2,000", "3,001"]), None);
        assert_eq!(last(&["1", "2", "3", "0,250", "1,000", "2,000", "3,001"]), None);
        assert_eq!(last(&["1", "2", "3", "5000", "1,000", "2,000", "3,001"]), None);
        assert_eq!(last(&["1,234,567", "1.234"]), None);
    }
}
