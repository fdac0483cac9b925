//! Detects a last row that is named like a total. The row is withheld until the sum of the other rows is known.

use super::chunks::{Chunk, Record};
use super::parser::Parser;
use super::rows::{Parsed, Rows, Sink};
use crate::options::Reading;

const NAMES: [&str; 11] =
    ["total", "totals", "grand total", "total count", "sum", "summe", "gesamt", "somme", "totale", "合计", "合計"];
/// The fewest rows that a count file must have above its last row for that to be taken as their total. The second of
/// two rows may equal the first by chance.
const MIN_ROWS_ABOVE: u64 = 2;
/// The names that SQL's `ROLLUP` and pandas give a totals row. They are common words, so more rows are needed to rule
/// out chance.
const AMBIGUOUS_NAMES: [&str; 2] = ["NULL", "All"];
const MIN_ROWS_ABOVE_AMBIGUOUS_NAME: u64 = 10;
/// The number of final rows of a count file that are searched for a totals row. A spreadsheet may have empty rows below
/// its total.
const MAX_ROWS_BELOW: usize = 1000;

/// The last row of a count file when it is named like a total, and so may be the sum of the others and not an n-gram.
pub(crate) struct Total {
    /// The suspected totals row, as a chunk of its own that can still be parsed if it turns out to be an n-gram.
    pub(crate) row: Chunk,
    pub(crate) name: String,
    pub(crate) count: u64,
    /// The fewest other rows that the file must have for this suspected totals row to be one. With fewer, it is an
    /// n-gram whatever its count.
    pub(crate) min_rows: u64,
}

/// A receiver of parser output that captures the words and the count of one row, to see whether it is a totals row.
#[derive(Default)]
struct Probe {
    words: Vec<String>,
    count: Option<u64>,
}

impl Sink for Probe {
    fn take(&mut self, parsed: &Parsed) {
        for (key, long_word) in parsed.words() {
            let mut buffer = [0; 16];
            let word = if key.is_inline() { key.word(&mut buffer) } else { long_word };
            self.words.push(String::from_utf8_lossy(word).into_owned());
        }
        self.count = self.count.or(parsed.grams.first().map(|gram| gram.value));
    }
}

/// Parses one record of a count file on its own, and returns its words and count. Returns `None` for a bad line.
fn probe(parser: &dyn Parser, reading: &Reading, record: Record) -> Option<Probe> {
    str::from_utf8(record.line.text()).ok()?;
    let mut probe = Probe::default();
    let mut rows = Rows::new(&mut probe, reading);
    parser.parse(record, reading, &mut rows).ok()?;
    rows.finish();
    Some(probe)
}

/// Removes and returns the last row of a count file from the file's last chunk, if its words are a name such as
/// "total".
pub(super) fn take_total(last: &mut Chunk, parser: &dyn Parser, reading: &Reading) -> Option<Total> {
    let records: Vec<_> = last.records().map(|(_, record)| record).collect();
    for (index, &record) in records.iter().enumerate().rev().take(MAX_ROWS_BELOW) {
        let Probe { words, count: Some(count) } = probe(parser, reading, record)? else { continue };
        let name = words.join(" ");
        let bare_name = name.trim_matches(|c: char| !c.is_alphanumeric()).to_lowercase();
        let min_rows = match &*name {
            _ if NAMES.contains(&bare_name.as_str()) => MIN_ROWS_ABOVE,
            name if AMBIGUOUS_NAMES.contains(&name) => MIN_ROWS_ABOVE_AMBIGUOUS_NAME,
            _ => return None,
        };
        return Some(Total { row: last.take_record(index), name, count, min_rows });
    }
    None
}
