//! JSON Lines and JSON: records that hold documents or counts, or one object that maps n-grams to their counts.

mod keys;
mod parsers;
mod scan;
mod walk;

use std::borrow::Cow;
use std::collections::HashSet;

use self::keys::Keys;
use self::parsers::Map;
use self::scan::{Scanner, Shape, SyntaxError, split_entry, value_end};
use crate::error::Error;
use crate::message::{message, option_with};
use crate::options::{Format, Reading};
use crate::read::lines::{end_lines_in_lf, lines};
use crate::read::numbers::is_numeric;
use crate::read::parser::Recognised;
use crate::read::sample::{HALF, NEARLY_ALL, SAMPLE_LINES, Sample, share};
use crate::read::tabular::{Grid, ambiguity_error, is_sequential, refuse_tuples};
use crate::read::text_reader::MAX_RECORD_BYTES;

/// The number of entries of a JSON object that suffices to tell whether it maps n-grams to counts.
const MIN_ENTRIES: usize = 50;
/// The number of leading bytes searched for a key, to recognise malformed JSON.
const KEY_SEARCH_BYTES: usize = 1 << 10;

/// The first records of a JSON text when it is split one way: into lines, values, array items or object entries.
struct Records<'a> {
    shape: Shape,
    records: Vec<&'a [u8]>,
    fault: Option<(SyntaxError, &'a [u8])>,
}

impl<'a> Records<'a> {
    fn new(shape: Shape, text: &'a [u8], is_whole: bool) -> Self {
        let mut records = Vec::new();
        let mut fault = None;
        if shape == Shape::Lines {
            let whole_lines = if is_whole { text } else { &text[..memchr::memrchr(b'\n', text).unwrap_or(0)] };
            records.extend(lines(whole_lines).filter(|line| !line.is_blank()).map(|line| line.text().trim_ascii()));
        } else {
            let scanned = Scanner::new(shape).scan(text, is_whole, |record| records.push(&text[record]));
            fault = scanned.err().map(|(offset, fault)| (fault, &text[offset..]));
        }
        records.truncate(SAMPLE_LINES);
        Self { shape, records, fault }
    }

    /// Detects how a JSON `text` divides into records, and returns the first ones. `None` if more text is needed to
    /// decide.
    fn find(text: &'a [u8], is_whole: bool, reading: &Reading) -> Option<Self> {
        let lines = Self::new(Shape::Lines, text, is_whole);
        let is_value =
            |line: &[u8]| matches!(line, [b'{' | b'[' | b'"', ..]) && value_end(line, 0) == Ok(Some(line.len()));
        let are_values = share(&lines.records, is_value) >= HALF;
        let found = if text.trim_ascii_start().starts_with(b"[") {
            // Each of several files that were joined may be an array of records on one line.
            let are_rows = are_values && lines.records.len() > 1 && !lines.records[0].starts_with(b"[{");
            if are_rows { lines } else { Self::new(Shape::Array, text, is_whole) }
        } else {
            let map = Self::new(Shape::Map, text, is_whole);
            if reading.columns.text.is_none() && map.maps_to_counts() && (is_whole || map.records.len() >= MIN_ENTRIES)
            {
                map
            } else if are_values {
                lines
            } else {
                Self::new(Shape::Values, text, is_whole)
            }
        };
        (is_whole || !found.records.is_empty() || found.fault.is_some()).then_some(found)
    }

    /// Whether the sampled JSON object entries map n-grams to counts. A series of records with numeric values differs
    /// in that its keys repeat.
    fn maps_to_counts(&self) -> bool {
        let keys: HashSet<_> = self.records.iter().map(|entry| split_entry(entry).0).collect();
        keys.len() * 2 > self.records.len()
            && share(&self.records, |entry| is_numeric(split_entry(entry).1)) >= NEARLY_ALL
    }
}

/// Whether `text` starts like a JSON object or array. Prose may start with a bracket too, but continues with a word.
fn starts_as_json(text: &[u8]) -> bool {
    let mut tokens = text.iter().filter(|byte| !byte.is_ascii_whitespace()).skip_while(|&&byte| byte == b'[');
    match tokens.next() {
        Some(b'{') => matches!(tokens.next(), Some(b'"' | b'}')),
        None | Some(b'"' | b']' | b'-' | b'0'..=b'9' | b'n') => text.starts_with(b"["),
        Some(_) => false,
    }
}

/// Whether every line is a JSON string and some have escapes. Lines of dialogue may all be quoted too, but have no
/// backslashes.
fn are_escaped_strings(sample: &Sample) -> bool {
    let is_string = |line: &[u8]| line.starts_with(b"\"") && value_end(line, 0) == Ok(Some(line.len()));
    sample.share(is_string) == 1.0 && sample.share(|line| line.contains(&b'\\')) > 0.0
}

/// Returns a parser if the sampled file is JSON or JSON Lines. Reads more of the file if its first record is longer
/// than the sample.
pub(super) fn recognise(sample: &Sample) -> Recognised {
    let Reading { format, columns, .. } = sample.reading;
    let is_named = matches!(&*sample.source.extension(), "json" | "jsonl" | "ndjson");
    let start = sample.head.trim_ascii_start();
    let is_object = |line: &[u8]| line.starts_with(b"{\"") && line.ends_with(b"}");
    let may_be_json = starts_as_json(start)
        || (is_named && start.first().is_some_and(|first| b"{[\"".contains(first)))
        || sample.share(is_object) >= HALF
        || are_escaped_strings(sample);
    if !may_be_json || !(*format == Format::Auto || format.is_counts() || columns.is_given()) {
        return Ok(None);
    }
    let mut text = Cow::from(sample.head);
    let mut len = sample.head.len() + usize::from(sample.is_whole);
    loop {
        if let Some(found) = Records::find(&text, text.len() < len, sample.reading) {
            return recognise_records(sample, &found, is_named);
        }
        if len >= MAX_RECORD_BYTES {
            return Err(Error::limit(format!("its first JSON record is longer than {} MiB", MAX_RECORD_BYTES >> 20)));
        }
        len = MAX_RECORD_BYTES.min(4 * len);
        drop(text);
        text = sample.source.head(len)?.into();
        end_lines_in_lf(text.to_mut());
    }
}

fn recognise_records(sample: &Sample, found: &Records, is_named: bool) -> Recognised {
    let fault = found.fault.as_ref().map(|(fault, _)| fault);
    let fault_error = found.fault.as_ref().map(|(fault, text)| fault.error(text));
    if fault == Some(&SyntaxError::TooDeep) {
        return Err(SyntaxError::TooDeep.error(&[]));
    }
    if found.shape == Shape::Map {
        return recognise_map(sample, &found.records);
    }
    let mut keys = Keys::new(are_rows(&found.records));
    let mut errors = Vec::new();
    for record in &found.records {
        errors.extend(keys.add(record).err());
    }
    let is_valid = keys.records() >= errors.len().max(1);
    let is_json = match fault {
        None => is_valid || found.records.is_empty(),
        Some(SyntaxError::Truncated) => is_valid && found.records.len() > 1,
        Some(_) => false,
    };
    if !(is_json || is_named || looks_broken(sample)) {
        return Ok(None);
    }
    if !is_valid {
        let empty = || Error::input("the JSON is empty: it has no records");
        return Err(errors.into_iter().next().or(fault_error).unwrap_or_else(empty));
    }
    keys.into_parser(found.shape, sample.reading).map(Some)
}

/// Whether the sample looks like malformed JSON: it has a key, and at least half its lines start with JSON punctuation.
fn looks_broken(sample: &Sample) -> bool {
    let has_key = memchr::memmem::find(&sample.head[..sample.head.len().min(KEY_SEARCH_BYTES)], b"\":").is_some();
    has_key && sample.share(|line| matches!(line, [b'{' | b'}' | b'[' | b']' | b'"', ..])) >= HALF
}

/// Whether the JSON records are table rows: arrays that mix numbers and other values, such as `["the", 5]`, rather than
/// lists of tokens.
fn are_rows(records: &[&[u8]]) -> bool {
    fn items(record: &[u8]) -> Vec<&[u8]> {
        if record.starts_with(b"[") { Records::new(Shape::Array, record, true).records } else { Vec::new() }
    }
    let rows: Vec<Vec<&[u8]>> = records.iter().map(|record| items(record)).collect();
    let mixes_types = |row: &Vec<&[u8]>| row.iter().any(|item| item[0].is_ascii_digit() != row[0][0].is_ascii_digit());
    share(&rows.iter().collect::<Vec<_>>(), mixes_types) >= HALF
}

fn recognise_map(sample: &Sample, entries: &[&[u8]]) -> Recognised {
    let text = |part: &[u8]| String::from_utf8_lossy(part).into_owned();
    let rows =
        entries.iter().map(|entry| split_entry(entry)).map(|(key, value)| vec![text(key), text(value)]).collect();
    let grid = Grid { rows, width: 2, ..Grid::default() };
    let values = grid.column(1);
    if sample.reading.format == Format::Auto {
        let keys: Vec<&str> = grid.column(0).into_iter().map(|key| key.trim_matches('"')).collect();
        refuse_tuples(&keys)?;
    }
    let mut ascending = values.clone();
    ascending.sort_by_key(|value| value.parse::<u64>().ok());
    let is_long = values.len() >= MIN_ENTRIES;
    // The start of a vocabulary that is sorted by its words has any ids, but none twice, as small counts would be.
    let are_distinct = values.iter().collect::<HashSet<_>>().len() == values.len();
    let is_sorted_vocabulary = values.len() == SAMPLE_LINES && are_distinct && grid.column(0).is_sorted();
    let are_ids = (is_sequential(&ascending) && (ascending[0] == "0" || (is_long && values == ascending)))
        || is_sorted_vocabulary;
    if are_ids && sample.reading.format == Format::Auto {
        let error = ambiguity_error(
            &grid,
            "the numbers of this JSON object are each used once, as the ids of a vocabulary are",
        );
        return Err(error.without_help().help(message!["if they are counts, pass ", option_with("format", "counts")]));
    }
    Ok(Some(Box::new(Map)))
}
