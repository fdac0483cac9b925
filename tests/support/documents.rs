//! The same few documents in each format.

use std::sync::Arc;

use arrow_array::{Int32Array, StringArray};
use serde_json::Value;

use super::files::{gzip, parquet};

/// With what each format has to escape.
pub const DOCUMENTS: [&str; 4] = [
    "the ferry , \" the old one \" , crossed the river\nand came back",
    "a café\tby the \\ river ; open at 9",
    "",
    "\" nobody came , she said\nnot { even } [ one ]",
];

pub fn as_lines(records: &[Value]) -> String {
    records.iter().map(|record| format!("{record}\n")).collect()
}

/// As Python's `csv` module writes a row.
pub fn csv_row(delimiter: char, cells: &[&str]) -> String {
    let quoted = |cell: &&str| match cell.contains(['"', '\n', delimiter]) {
        true => format!("\"{}\"", cell.replace('"', "\"\"")),
        false => cell.to_string(),
    };
    cells.iter().map(quoted).collect::<Vec<_>>().join(&delimiter.to_string()) + "\r\n"
}

pub fn table(delimiter: char, header: &str) -> String {
    let rows = DOCUMENTS.iter().zip(1..).map(|(text, id)| csv_row(delimiter, &[&id.to_string(), text, "x"]));
    header.replace(',', &delimiter.to_string()) + &rows.collect::<String>()
}

pub fn wet() -> Vec<u8> {
    let record = |kind: &str, body: &str| {
        gzip(format!("WARC/1.0\r\nWARC-Type: {kind}\r\ncontent-length: {}\r\n\r\n{body}\r\n\r\n", body.len()))
    };
    [record("warcinfo", "made: today\r\n")]
        .into_iter()
        .chain(DOCUMENTS.map(|text| record("conversion", text)))
        .flatten()
        .collect()
}

pub fn in_parquet(name: &str) -> Vec<u8> {
    let texts = DOCUMENTS.map(|text| Some(text).filter(|text| !text.is_empty()));
    parquet(vec![
        ("id", Arc::new(Int32Array::from(vec![1, 2, 3, 4]))),
        (name, Arc::new(StringArray::from(texts.to_vec()))),
    ])
}
