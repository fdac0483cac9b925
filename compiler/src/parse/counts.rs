//! Count files: the words of an n-gram and then its count. No word is special.

use super::Line;
use crate::error::{Error, Result, excerpt};
use crate::stage::Rows;

/// A whole number. `12.0` is one too, as tools that hold counts in floats write them so.
#[inline]
pub(super) fn count(field: &[u8]) -> Result<u64> {
    let digits = field.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let is_whole = match &field[digits..] {
        [] => true,
        [b'.', zeros @ ..] => zeros.iter().all(|&byte| byte == b'0'),
        _ => false,
    };
    if digits == 0 || !is_whole {
        return Err(Error::new(format!("expected a whole number as the count, found {}", excerpt(field))));
    }
    let value =
        field[..digits].iter().try_fold(0u64, |value, digit| value.checked_mul(10)?.checked_add((digit - b'0').into()));
    value.ok_or_else(|| Error::new(format!("the count {} overflows 64 bits", excerpt(field))))
}

#[inline]
pub(super) fn parse_row(line: Line, rows: &mut Rows) -> Result<()> {
    let mut fields = line.fields();
    let Some(mut last) = fields.next_range() else { return Ok(()) };
    while let Some(next) = fields.next_range() {
        line.push_word(rows, std::mem::replace(&mut last, next))?;
    }
    rows.finish_count(count(&line.text()[last])?)
}
