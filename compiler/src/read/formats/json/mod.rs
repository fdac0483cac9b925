//! JSON Lines and JSON: records that hold documents or counts, or one object that maps n-grams to their counts.

mod scan;
mod walk;

use std::borrow::Cow;
use std::collections::HashSet;

use self::scan::{Fault, Scanner, Shape, string_end, value_end};
use self::walk::{Walker, invalid};
use crate::error::{Error, Result};
use crate::options::{Format, Reading};
use crate::read::chunks::{Cutter, LONGEST_RECORD, LineCutter, Outlet, cut_stream};
use crate::read::lines::{Line, end_lines_in_lf, lines};
use crate::read::numbers::{count, is_numeric};
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::{HALF, HEAD, NEARLY_ALL, SAMPLE_LINES, Sample, share};
use crate::read::sentences::{list_separator, push_document};
use crate::read::sources::Source;
use crate::read::tabular::{CountColumns, Grid, Kind, Selection, ask, is_running, select};

/// An object with this many entries is long enough to show whether it maps n-grams to counts.
const LEAST_ENTRIES: usize = 50;
const FIRST_KEY_WITHIN: usize = 1 << 10;
/// Of a sample, these many keys are kept, and of each these many values.
const MOST_KEYS: usize = 200;
const MOST_VALUES: usize = 200;

/// The first records of a text, as one shape has them.
struct Records<'a> {
    shape: Shape,
    records: Vec<&'a [u8]>,
    fault: Option<(Fault, &'a [u8])>,
}

impl<'a> Records<'a> {
    fn of(shape: Shape, text: &'a [u8], is_whole: bool) -> Self {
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

    /// `None` if the text is too short to tell.
    fn find(text: &'a [u8], is_whole: bool, reading: &Reading) -> Option<Self> {
        let lines = Self::of(Shape::Lines, text, is_whole);
        let is_value =
            |line: &[u8]| matches!(line[0], b'{' | b'[' | b'"') && value_end(line, 0) == Ok(Some(line.len()));
        let are_values = share(&lines.records, is_value) >= HALF;
        let found = if text.trim_ascii_start().starts_with(b"[") {
            // Each of several files that were joined may be an array of records on one line.
            let are_rows = are_values && lines.records.len() > 1 && !lines.records[0].starts_with(b"[{");
            if are_rows { lines } else { Self::of(Shape::Array, text, is_whole) }
        } else {
            let map = Self::of(Shape::Map, text, is_whole);
            if reading.columns.text.is_none()
                && map.maps_to_counts()
                && (is_whole || map.records.len() >= LEAST_ENTRIES)
            {
                map
            } else if are_values {
                lines
            } else {
                Self::of(Shape::Values, text, is_whole)
            }
        };
        (is_whole || !found.records.is_empty() || found.fault.is_some()).then_some(found)
    }

    /// Records with only numbers in them repeat their keys.
    fn maps_to_counts(&self) -> bool {
        let keys: HashSet<_> = self.records.iter().map(|entry| split_entry(entry).0).collect();
        keys.len() * 2 > self.records.len()
            && share(&self.records, |entry| is_numeric(split_entry(entry).1)) >= NEARLY_ALL
    }
}

/// The key of an entry, still in its quotes, and its value without any.
fn split_entry(entry: &[u8]) -> (&[u8], &[u8]) {
    let (key, rest) = entry.split_at(string_end(entry, 0).ok().flatten().unwrap_or(0));
    let value = rest.trim_ascii().get(1..).unwrap_or_default().trim_ascii();
    (key, value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\"")).unwrap_or(value))
}

/// Prose may start with a bracket too, but then goes on with a word.
fn starts_as_json(text: &[u8]) -> bool {
    let mut tokens = text.iter().filter(|byte| !byte.is_ascii_whitespace()).skip_while(|&&byte| byte == b'[');
    match tokens.next() {
        Some(b'{') => matches!(tokens.next(), Some(b'"' | b'}')),
        None | Some(b'"' | b']' | b'-' | b'0'..=b'9' | b'n') => text.starts_with(b"["),
        Some(_) => false,
    }
}

pub(super) fn recognise(sample: &Sample) -> Recognised {
    let Reading { format, columns, .. } = sample.reading;
    let is_named = matches!(&*sample.source.extension(), "json" | "jsonl" | "ndjson");
    let start = sample.head.trim_ascii_start();
    let is_object = |line: &[u8]| line.starts_with(b"{\"") && line.ends_with(b"}");
    let may_be_json = starts_as_json(start)
        || (is_named && start.first().is_some_and(|first| b"{[\"".contains(first)))
        || sample.share(is_object) >= HALF;
    if !may_be_json || !(*format == Format::Auto || format.is_counts() || columns.is_given()) {
        return Ok(None);
    }
    let mut text = Cow::from(sample.head);
    let mut len = HEAD;
    loop {
        if let Some(found) = Records::find(&text, text.len() < len, sample.reading) {
            return recognise_records(sample, &found, is_named);
        }
        if len >= LONGEST_RECORD {
            return Err(Error::limit(format!("its first JSON record is longer than {} MiB", LONGEST_RECORD >> 20)));
        }
        len *= 4;
        drop(text);
        text = sample.source.head(len)?.into();
        end_lines_in_lf(text.to_mut());
    }
}

fn recognise_records(sample: &Sample, found: &Records, is_named: bool) -> Recognised {
    let fault = found.fault.as_ref().map(|(fault, text)| fault.error(text));
    if let Some((Fault::TooDeep, _)) = found.fault {
        return fault.map_or(Ok(None), Err);
    }
    if found.shape == Shape::Map {
        return recognise_map(sample, &found.records);
    }
    let mut columns = Columns::default();
    let mut first_error = None;
    columns.numbers_items = are_rows(&found.records);
    for record in &found.records {
        if let Err(error) = columns.add(record) {
            first_error.get_or_insert(error);
        }
    }
    let is_valid = columns.rows.len() * 2 >= found.records.len().max(1);
    // Prose may start with a bracket. JSON that is broken still has its punctuation at the start of most lines.
    let has_key = memchr::memmem::find(&sample.head[..sample.head.len().min(FIRST_KEY_WITHIN)], b"\":").is_some();
    let looks_broken =
        has_key && sample.share(|line| line.first().is_some_and(|first| b"{}[]\"".contains(first))) >= HALF;
    let is_empty = found.records.is_empty() && fault.is_none();
    let is_cut_list = matches!(found.fault, Some((Fault::Truncated, _))) && found.records.len() > 1;
    if !(is_named || looks_broken || (is_valid && (fault.is_none() || is_cut_list)) || is_empty) {
        return Ok(None);
    }
    if !is_valid {
        return Err(first_error.or(fault).unwrap_or_else(|| Error::input("the JSON is empty: it has no records")));
    }
    columns.into_parser(found.shape, sample.reading).map(Some)
}

/// Whether the records are arrays of one length, such as pairs, and not lists of tokens.
fn are_rows(records: &[&[u8]]) -> bool {
    fn items(record: &[u8]) -> Vec<&[u8]> {
        if record.starts_with(b"[") { Records::of(Shape::Array, record, true).records } else { Vec::new() }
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
    let mut ascending = values.clone();
    ascending.sort_by_key(|value| value.parse::<u64>().ok());
    let is_long = values.len() >= LEAST_ENTRIES;
    // The start of a vocabulary that is sorted by its words has any ids, but none twice, as small counts would be.
    let are_distinct = values.iter().collect::<HashSet<_>>().len() == values.len();
    let is_sorted_vocabulary = values.len() == SAMPLE_LINES && are_distinct && grid.column(0).is_sorted();
    let are_ids =
        (is_running(&ascending) && (ascending[0] == "0" || (is_long && values == ascending))) || is_sorted_vocabulary;
    if are_ids && sample.reading.format == Format::Auto {
        let error = ask(&grid, "the numbers of this JSON object are each used once, as the ids of a vocabulary are");
        return Err(error.without_help().help("if they are counts, pass --format counts"));
    }
    Ok(Some(Box::new(Map)))
}

/// The first records, with the values at each path.
#[derive(Default)]
struct Columns {
    numbers_items: bool,
    paths: Vec<String>,
    rows: Vec<Vec<Vec<String>>>,
}

impl Columns {
    fn add(&mut self, record: &[u8]) -> Result<()> {
        let paths = &mut self.paths;
        let mut row: Vec<Vec<String>> = Vec::new();
        let mut visit = |path: &str, value: Option<&str>| {
            let column = paths.iter().position(|known| known == path).unwrap_or(paths.len());
            if column == MOST_KEYS {
                return;
            }
            if column == paths.len() {
                paths.push(path.to_owned());
            }
            row.resize(row.len().max(column + 1), Vec::new());
            if row[column].len() < MOST_VALUES {
                row[column].extend(value.map(str::to_owned));
            }
        };
        // The encoding is checked, and reported with its line, when the record is parsed.
        let record = String::from_utf8_lossy(record);
        Walker { numbers_items: self.numbers_items, is_wanted: &|_| true, visit: &mut visit }
            .walk(record.as_bytes())?;
        self.rows.push(row);
        Ok(())
    }

    fn into_parser(self, shape: Shape, reading: &Reading) -> Result<Box<dyn Parser>> {
        let Self { numbers_items, paths, rows: values } = self;
        let rows = values.iter().map(|row| row.iter().map(|values| values.join(" ")).collect()).collect();
        let has_keys = !numbers_items && paths != [""];
        let grid = Grid { names: has_keys.then(|| paths.clone()), rows, width: paths.len(), is_spaced: false };
        let selection = match grid.kinds()[..] {
            _ if has_keys || reading.columns.is_given() && numbers_items => select(&grid, reading, &["text"])?,
            [Kind::Words | Kind::Sentences | Kind::Blank] => Selection::Text(0),
            [Kind::Words, Kind::Counts] => Selection::Counts(CountColumns::new(&grid, vec![0], 1)),
            _ => select(&grid, reading, &[])?,
        };
        let used = selection.columns(grid.width);
        let lists = values.iter().filter_map(|row| row.get(used[0])).filter(|values| values.len() > 1);
        let (separator, counts) = match &selection {
            Selection::Text(_) => (list_separator(lists.flatten().map(String::as_bytes)), None),
            Selection::Counts(columns) => (b' ', Some(columns.packed(used.len()))),
        };
        let description = grid.describe(&used);
        let paths = used.iter().map(|&column| paths[column].clone()).collect();
        Ok(Box::new(Json { shape, numbers_items, paths, separator, counts, description }))
    }
}

#[derive(Debug)]
struct Json {
    shape: Shape,
    numbers_items: bool,
    /// Those that are read, the count's last.
    paths: Vec<String>,
    /// What stands between the items of a list.
    separator: u8,
    /// `None` for documents.
    counts: Option<CountColumns>,
    description: String,
}

impl Json {
    /// The text at each path.
    fn cells(&self, record: &[u8]) -> Result<Vec<Vec<u8>>> {
        let mut cells: Vec<Option<Vec<u8>>> = vec![None; self.paths.len()];
        let leads_to = |path: &str, wanted: &str| {
            wanted.strip_prefix(path).is_some_and(|rest| rest.is_empty() || path.is_empty() || rest.starts_with('.'))
        };
        let mut visit = |path: &str, value: Option<&str>| {
            // A null or an empty list on the way to a path leaves that empty.
            let is_reached =
                |wanted: &String| wanted == path || (value.is_none() && !path.is_empty() && leads_to(path, wanted));
            for (cell, _) in cells.iter_mut().zip(&self.paths).filter(|(_, wanted)| is_reached(wanted)) {
                let cell = cell.get_or_insert_default();
                cell.extend((!cell.is_empty() && value.is_some()).then_some(self.separator));
                cell.extend_from_slice(value.unwrap_or_default().as_bytes());
            }
        };
        let is_wanted = |path: &str| self.paths.iter().any(|wanted| leads_to(path, wanted));
        Walker { numbers_items: self.numbers_items, is_wanted: &is_wanted, visit: &mut visit }.walk(record)?;
        let missing = |path: &String| Error::input(format!("the JSON record has no text or number at {path:?}"));
        cells.into_iter().zip(&self.paths).map(|(cell, path)| cell.ok_or_else(|| missing(path))).collect()
    }
}

impl Parser for Json {
    fn name(&self) -> &'static str {
        if self.counts.is_some() { "counts in JSON records" } else { "text in JSON records" }
    }

    fn columns(&self) -> Option<&str> {
        Some(&self.description)
    }

    fn content(&self) -> Content {
        if self.counts.is_some() { Content::Counts } else { Content::Text }
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        if self.shape == Shape::Lines { Box::new(LineCutter::after(0)) } else { Box::new(Scanner::new(self.shape)) }
    }

    fn parse(&self, record: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        match &self.counts {
            _ if record.line.is_blank() => Ok(()),
            Some(columns) => columns.push(&self.cells(record.line.text())?, rows),
            None => push_document(&self.cells(record.line.text())?[0], reading, rows),
        }
    }

    fn document<'a>(&self, record: Record<'a>) -> Result<Option<Cow<'a, [u8]>>> {
        if record.line.is_blank() { Ok(None) } else { Ok(self.cells(record.line.text())?.pop().map(Cow::from)) }
    }
}

#[derive(Debug)]
struct Map;

impl Parser for Map {
    fn name(&self) -> &'static str {
        "counts in a JSON object"
    }

    fn content(&self) -> Content {
        Content::Counts
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(Scanner::new(Shape::Map))
    }

    fn parse(&self, record: Record, _: &Reading, rows: &mut Rows) -> Result<()> {
        let (key, value) = split_entry(record.line.text());
        let gram: String = serde_json::from_slice(key).map_err(invalid)?;
        rows.push_fields(Line::whole(gram.as_bytes()))?;
        rows.finish_count(count(value)?)
    }
}

impl Cutter for Scanner {
    fn cut(&mut self, source: &Source, out: &mut Outlet) -> Result<()> {
        cut_stream(source, out, |block| {
            let text = block.text;
            let scanned = self.scan(text, block.is_last, |record| block.add_record(record));
            scanned.map_err(|(offset, fault)| block.error_at(offset, fault.error(&text[offset..])))
        })
    }
}
