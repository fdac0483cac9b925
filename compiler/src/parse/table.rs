//! Counts in CSV or TSV with a header row, as spreadsheets and databases save them.

use std::borrow::Cow;

use super::Line;
use super::counts::count;
use crate::error::{Error, Result, excerpt};
use crate::stage::Rows;

const GRAM_NAMES: [&str; 14] = [
    "gram", "ngram", "n-gram", "n_gram", "ngrams", "phrase", "word", "words", "token", "term", "unigram", "bigram",
    "trigram", "text",
];
const COUNT_NAMES: [&str; 9] =
    ["count", "counts", "freq", "frequency", "occurrences", "match_count", "total", "cnt", "n"];

/// Which columns hold the words and the count.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Header {
    pub(crate) words: Vec<usize>,
    pub(crate) count: usize,
}

/// Finds the columns by their names: a gram, or `w1`, `w2` and so on; and a count.
pub(crate) fn header(names: &[impl AsRef<str>]) -> Option<Header> {
    let position = |wanted: &str| names.iter().position(|name| name.as_ref().trim().eq_ignore_ascii_case(wanted));
    let numbered = |number: usize| position(&format!("w{number}")).or_else(|| position(&format!("word{number}")));
    let words = GRAM_NAMES
        .into_iter()
        .find_map(position)
        .map_or_else(|| (1..).map_while(numbered).collect(), |gram| vec![gram]);
    Some(Header { count: COUNT_NAMES.into_iter().find_map(position)?, words }).filter(|header| !header.words.is_empty())
}

/// The content of a quoted field at the start of `text`, and what follows it.
fn quoted(text: &[u8], delimiter: u8) -> Option<(Vec<u8>, &[u8])> {
    let (mut rest, mut content) = (text.strip_prefix(b"\"")?, Vec::new());
    loop {
        let quote = memchr::memchr(b'"', rest)?;
        content.extend_from_slice(&rest[..quote]);
        match rest.get(quote + 1) {
            Some(b'"') => content.push(b'"'),
            Some(&other) if other != delimiter => return None,
            _ => return Some((content, &rest[quote + 1..])),
        }
        rest = &rest[quote + 2..];
    }
}

/// Quotes count only around a well-formed field. Database exports write a lone `"` as it is, and a strict
/// CSV reader would swallow the rows after it.
fn cells(line: &[u8], delimiter: u8) -> Vec<Cow<'_, [u8]>> {
    let (mut rest, mut cells) = (Some(line.strip_suffix(b"\r").unwrap_or(line)), Vec::new());
    while let Some(text) = rest {
        let (cell, after) =
            quoted(text, delimiter).map(|(content, after)| (content.into(), after)).unwrap_or_else(|| {
                let (cell, after) = text.split_at(memchr::memchr(delimiter, text).unwrap_or(text.len()));
                (cell.into(), after)
            });
        cells.push(cell);
        rest = after.get(1..);
    }
    cells
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Table {
    delimiter: u8,
    header: Header,
    width: usize,
}

impl Table {
    pub(crate) fn from_header(line: &[u8]) -> Option<Self> {
        [b'\t', b',', b';', b'|'].into_iter().find_map(|delimiter| {
            let names: Vec<_> =
                cells(line, delimiter).iter().map(|name| String::from_utf8_lossy(name).into_owned()).collect();
            Some(Self { delimiter, header: header(&names)?, width: names.len() })
        })
    }

    pub(super) fn parse_row(&self, line: Line, rows: &mut Rows) -> Result<()> {
        let cells = cells(line.text(), self.delimiter);
        let is_blank = |cell: &Cow<[u8]>| cell.trim_ascii().is_empty();
        if cells.iter().all(is_blank) {
            return Ok(());
        }
        let needed = self.header.words.iter().fold(self.header.count, |last, &column| last.max(column)) + 1;
        if cells.len() < needed || !cells.iter().skip(self.width).all(is_blank) {
            return Err(Error::new(format!(
                "expected {} columns, found {} in {}",
                self.width,
                cells.len(),
                excerpt(line.text())
            )));
        }
        for &column in &self.header.words {
            let cell = Line::whole(&cells[column]);
            let mut fields = cell.fields();
            while let Some(word) = fields.next_range() {
                cell.push_word(rows, word)?;
            }
        }
        rows.finish_count(count(cells[self.header.count].trim_ascii())?)
    }
}
