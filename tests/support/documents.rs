//! One small set of documents, and functions that encode it in each input format.

use std::sync::Arc;

use arrow_array::{Int32Array, StringArray};
use serde_json::Value;

use super::files::{gzip, parquet};

/// Sample documents with characters that the formats must escape: quotes, delimiters, newlines and brackets.
pub const DOCUMENTS: [&str; 4] = [
    "the ferry , \" the old one \" , crossed the river\nand came back",
    "a café\tby the \\ river ; open at 9",
    "",
    "\" nobody came , she said\nnot { even } [ one ]",
];

/// Formats `records` as JSON Lines.
pub fn as_lines(records: &[Value]) -> String {
    records.iter().map(|record| format!("{record}\n")).collect()
}

/// Formats one row as Python's `csv` module does: quotes only where needed, and CRLF at the end.
pub fn csv_row(delimiter: char, cells: &[&str]) -> String {
    let quoted = |cell: &&str| match cell.contains(['"', '\n', delimiter]) {
        true => format!("\"{}\"", cell.replace('"', "\"\"")),
        false => cell.to_string(),
    };
    cells.iter().map(quoted).collect::<Vec<_>>().join(&delimiter.to_string()) + "\r\n"
}

/// Returns [`DOCUMENTS`] as a table of three columns: an id, the text and a filler. The commas in `header` are replaced
/// by `delimiter`.
pub fn table(delimiter: char, header: &str) -> String {
    let rows = DOCUMENTS.iter().zip(1..).map(|(text, id)| csv_row(delimiter, &[&id.to_string(), text, "x"]));
    header.replace(',', &delimiter.to_string()) + &rows.collect::<String>()
}

/// Returns [`DOCUMENTS`] as a WET file, with each record gzipped separately.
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

/// Returns [`DOCUMENTS`] as a Parquet file with the text in the column `name`. The empty document becomes a null.
pub fn in_parquet(name: &str) -> Vec<u8> {
    let texts = DOCUMENTS.map(|text| Some(text).filter(|text| !text.is_empty()));
    parquet(vec![
        ("id", Arc::new(Int32Array::from(vec![1, 2, 3, 4]))),
        (name, Arc::new(StringArray::from(texts.to_vec()))),
    ])
}
