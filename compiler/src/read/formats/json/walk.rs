//! Visits the plain values of a JSON record by their dotted paths, without building it in memory.

use std::borrow::Cow;
use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::scan::{SyntaxError, string_end, value_end};
use crate::error::{Error, Result};
use crate::read::numbers::float_text;

/// What a JSON record has at a key path: a scalar, a null, or the start of an array.
#[derive(Clone, Copy)]
pub(super) enum Found<'a> {
    /// A JSON string, number or boolean, as text.
    Value(&'a str),
    Null,
    /// The start of a JSON array. Its items are reported next, under the same key path.
    Array,
}

pub(super) struct Walker<'a> {
    /// Whether a JSON record that is an array is read as a table row, whose items have the key paths `1`, `2` and so
    /// on.
    pub(super) items_are_columns: bool,
    /// The callback that says whether anything at or below a dotted JSON key path is needed. Other values are skipped.
    pub(super) is_wanted: &'a dyn Fn(&str) -> bool,
    /// The callback that receives each dotted key path of a JSON record, and the value found there.
    pub(super) visit: &'a mut dyn FnMut(&str, Found),
}

impl Walker<'_> {
    pub(super) fn walk(&mut self, record: &[u8]) -> Result<()> {
        // `serde_json` skips unwanted values without a depth limit, so the depth is checked here.
        if let Err(fault @ (SyntaxError::TooDeep | SyntaxError::OpenString)) = value_end(record.trim_ascii_start(), 0) {
            return Err(fault.error(record));
        }
        let record = without_nans(record);
        let mut parser = serde_json::Deserializer::from_slice(&record);
        let walked = Step { walker: self, path: &mut String::new(), is_record: true }.deserialize(&mut parser);
        walked.and_then(|()| parser.end()).map_err(invalid)
    }
}

/// Replaces `NaN`, `Infinity` and `-Infinity` with `null`. JSON has no such floats, but Python writes them, mostly for
/// missing values.
fn without_nans(record: &[u8]) -> Cow<'_, [u8]> {
    const FLOATS: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];
    let mut repaired = Vec::new();
    let mut copied = 0;
    let mut at = 0;
    while let Some(&byte) = record.get(at) {
        if byte == b'"' {
            at = string_end(record, at).ok().flatten().unwrap_or(record.len());
        } else if let Some(float) = FLOATS.iter().find(|float| record[at..].starts_with(float)) {
            repaired.extend_from_slice(&record[copied..at]);
            repaired.extend_from_slice(b"null");
            at += float.len();
            copied = at;
        } else {
            at += 1;
        }
    }
    if copied == 0 { record.into() } else { [&repaired, &record[copied..]].concat().into() }
}

/// Converts a `serde_json` error to an input error. Its line number is dropped, because it counts from the start of the
/// record and not of the file.
pub(super) fn invalid(error: serde_json::Error) -> Error {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    let cause = if cause == "EOF while parsing a string" { "a quote never closes" } else { cause };
    Error::input(format!("not valid JSON ({cause}, at column {})", error.column()))
}

/// The serde visitor that reports the value at one key path of a JSON record, and descends into arrays and objects.
struct Step<'s, 'a> {
    walker: &'s mut Walker<'a>,
    path: &'s mut String,
    is_record: bool,
}

impl<'a> Step<'_, 'a> {
    fn found<E>(self, value: Found) -> Result<(), E> {
        (self.walker.visit)(self.path, value);
        Ok(())
    }

    fn inner(&mut self) -> Step<'_, 'a> {
        Step { walker: self.walker, path: self.path, is_record: false }
    }
}

impl<'de> DeserializeSeed<'de> for Step<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        if self.is_record || (self.walker.is_wanted)(self.path) {
            parser.deserialize_any(self)
        } else {
            parser.deserialize_ignored_any(IgnoredAny).map(drop)
        }
    }
}

impl<'de> Visitor<'de> for Step<'_, '_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("any value")
    }

    fn visit_str<E>(self, value: &str) -> Result<(), E> {
        self.found(Found::Value(value))
    }

    fn visit_bool<E>(self, value: bool) -> Result<(), E> {
        self.found(Found::Value(&value.to_string()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<(), E> {
        self.found(Found::Value(&value.to_string()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<(), E> {
        self.found(Found::Value(&value.to_string()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<(), E> {
        self.found(Found::Value(&float_text(value)))
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        self.found(Found::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        let are_columns = self.is_record && self.walker.items_are_columns;
        if !are_columns {
            (self.walker.visit)(self.path, Found::Array);
        }
        for number in 1usize.. {
            if are_columns {
                *self.path = number.to_string();
            }
            let item = items.next_element_seed(self.inner())?;
            if item.is_none() {
                break;
            }
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<(), A::Error> {
        let len = self.path.len();
        while let Some(key) = entries.next_key::<String>()? {
            if len > 0 {
                self.path.push('.');
            }
            self.path.push_str(&key);
            entries.next_value_seed(self.inner())?;
            self.path.truncate(len);
        }
        Ok(())
    }
}
