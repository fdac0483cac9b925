//! Finds where the records of a JSON text begin and end, without parsing them.

use std::ops::Range;

use crate::error::{Error, excerpt};
use crate::read::lines::BYTE_ORDER_MARK;

/// The deepest nesting of JSON arrays and objects that is accepted. The parser recurses, and no data set nests deeper.
const MAX_DEPTH: usize = 100;

/// How a JSON text is divided into records.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shape {
    /// JSON Lines: each line is a record.
    Lines,
    /// Each top-level JSON value is a record, however the values are spread over lines.
    Values,
    /// Each item of a top-level JSON array is a record.
    Array,
    /// Each entry of a top-level JSON object (a key, a colon and a value) is a record.
    Map,
}

#[derive(Debug, PartialEq)]
pub(super) enum SyntaxError {
    TooDeep,
    OpenString,
    Truncated,
    Expected(&'static str),
}

impl SyntaxError {
    /// Converts this JSON syntax error to an error for the user, quoting the given input text, which starts where the
    /// error is.
    pub(super) fn error(&self, text: &[u8]) -> Error {
        match self {
            Self::TooDeep => Error::limit(format!("the JSON is nested more than {MAX_DEPTH} deep")),
            Self::OpenString => {
                Error::input(format!("a quote never closes on its line, in the JSON {}", excerpt(text)))
            }
            Self::Truncated => {
                Error::input("the file is truncated: its JSON is not closed").help("copy or download it again")
            }
            Self::Expected(what) => Error::input(format!("expected {what} in the JSON, found {}", excerpt(text))),
        }
    }
}

/// The result of scanning a JSON string, value or entry: the offset just past it, or `Ok(None)` if it continues beyond
/// the text.
type End = Result<Option<usize>, SyntaxError>;

pub(super) fn string_end(text: &[u8], start: usize) -> End {
    let mut at = start + 1;
    while let Some(offset) = text.get(at..).and_then(|rest| memchr::memchr3(b'"', b'\\', b'\n', rest)) {
        match text[at + offset] {
            b'"' => return Ok(Some(at + offset + 1)),
            b'\\' => at += offset + 2,
            _ => return Err(SyntaxError::OpenString),
        }
    }
    Ok(None)
}

pub(super) fn value_end(text: &[u8], start: usize) -> End {
    let mut depth = 0;
    let mut at = start;
    while let Some(&byte) = text.get(at) {
        match byte {
            b'"' => match string_end(text, at)? {
                Some(end) => at = end,
                None => break,
            },
            b'{' | b'[' if depth == MAX_DEPTH => return Err(SyntaxError::TooDeep),
            b'{' | b'[' => {
                depth += 1;
                at += 1;
            }
            b'}' | b']' | b',' | b':' if depth == 0 => return Err(SyntaxError::Expected("a value")),
            b'}' | b']' => {
                depth -= 1;
                at += 1;
            }
            _ if depth > 0 => at += 1,
            _ => {
                let len = text[at..].iter().position(|byte| b",]} \t\r\n".contains(byte));
                return Ok(len.map(|len| at + len));
            }
        }
        if depth == 0 {
            return Ok(Some(at));
        }
    }
    Ok(None)
}

/// Returns the offset of the next JSON token from the given offset on, skipping white space and the byte-order marks of
/// concatenated files.
fn next_token(text: &[u8], at: usize) -> usize {
    let rest = text[at..].trim_ascii_start();
    text.len() - rest.strip_prefix(BYTE_ORDER_MARK).map_or(rest, <[u8]>::trim_ascii_start).len()
}

fn entry_end(text: &[u8], start: usize) -> End {
    if text[start] != b'"' {
        return Err(SyntaxError::Expected("a key"));
    }
    let Some(key_end) = string_end(text, start)? else { return Ok(None) };
    let colon = next_token(text, key_end);
    match text.get(colon) {
        Some(b':') => value_end(text, next_token(text, colon + 1)),
        Some(_) => Err(SyntaxError::Expected("a colon after the key")),
        None => Ok(None),
    }
}

/// Splits a JSON object's `"key": value` entry into its key, with quotes, and its value, without quotes.
pub(super) fn split_entry(entry: &[u8]) -> (&[u8], &[u8]) {
    let (key, rest) = entry.split_at(string_end(entry, 0).ok().flatten().unwrap_or(0));
    let value = rest.trim_ascii().get(1..).unwrap_or_default().trim_ascii();
    (key, value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\"")).unwrap_or(value))
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Outside,
    BeforeItem,
    AfterItem,
}

/// Finds record boundaries in JSON that arrives in blocks, keeping its state from one block to the next.
pub(super) struct Scanner {
    shape: Shape,
    place: State,
}

impl Scanner {
    pub(super) fn new(shape: Shape) -> Self {
        Self { shape, place: State::Outside }
    }

    /// Calls `visit` with the byte range of each complete JSON record in the next block of text, and returns the number
    /// of bytes consumed. An error comes with its offset.
    pub(super) fn scan(
        &mut self,
        text: &[u8],
        is_last: bool,
        mut visit: impl FnMut(Range<usize>),
    ) -> Result<usize, (usize, SyntaxError)> {
        let brackets = match self.shape {
            Shape::Array => Some(*b"[]"),
            Shape::Map => Some(*b"{}"),
            Shape::Lines | Shape::Values => None,
        };
        let mut at = next_token(text, 0);
        while let Some(&byte) = text.get(at) {
            let mut end = at + 1;
            self.place = match (self.place, brackets) {
                _ if !is_last && BYTE_ORDER_MARK.starts_with(&text[at..]) => break,
                (State::Outside, Some([open, _])) if byte == open => State::BeforeItem,
                (State::Outside, Some(_)) => return Err((at, SyntaxError::Expected("the end of the file"))),
                (_, Some([_, close])) if byte == close => State::Outside,
                (State::AfterItem, _) if byte == b',' => State::BeforeItem,
                (State::AfterItem, _) => return Err((at, SyntaxError::Expected("a comma"))),
                (State::Outside | State::BeforeItem, _) => {
                    let found = if self.shape == Shape::Map { entry_end(text, at) } else { value_end(text, at) };
                    let Some(found) = found.map_err(|fault| (at, fault))? else { break };
                    end = found;
                    visit(at..end);
                    if brackets.is_some() { State::AfterItem } else { State::Outside }
                }
            };
            at = next_token(text, end);
        }
        if is_last && (at < text.len() || self.place != State::Outside) {
            Err((at, SyntaxError::Truncated))
        } else {
            Ok(at)
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};
    use serde_json::{Value, json};

    use super::*;

    fn random_value(rng: &mut SmallRng, depth: usize) -> Value {
        let string = |rng: &mut SmallRng| -> String {
            (0..rng.random_range(0..4))
                .map(|_| *["a", "\"", "\\", "]", "}", ",", "\n", "é"].choose(rng).unwrap())
                .collect()
        };
        match rng.random_range(0..if depth == 0 { 3 } else { 5 }) {
            0 => json!(string(rng)),
            1 => json!(rng.random_range(-99..99)),
            2 => Value::Null,
            3 => (0..rng.random_range(0..3)).map(|_| random_value(rng, depth - 1)).collect(),
            _ => (0..rng.random_range(0..3)).map(|_| (string(rng), random_value(rng, depth - 1))).collect(),
        }
    }

    #[test]
    fn the_items_of_an_array_are_found_wherever_a_block_ends() {
        for seed in 0..300 {
            let rng = &mut SmallRng::seed_from_u64(seed);
            let items: Vec<Value> = (0..rng.random_range(0..4)).map(|_| random_value(rng, 3)).collect();
            let text =
                if rng.random() { serde_json::to_vec(&items) } else { serde_json::to_vec_pretty(&items) }.unwrap();
            for cut in 1..text.len() {
                let mut scanner = Scanner::new(Shape::Array);
                let mut found: Vec<Value> = Vec::new();
                let mut scan = |text: &[u8], is_last| {
                    scanner
                        .scan(text, is_last, |item| found.push(serde_json::from_slice(&text[item]).unwrap()))
                        .unwrap()
                };
                let used = scan(&text[..cut], false);
                scan(&text[used..], true);
                assert_eq!(found, items);
                assert!(Scanner::new(Shape::Array).scan(&text[..cut], true, drop).is_err());
            }
        }
    }
}
