//! Splits the rows of CSV and its relatives into cells.
//!
//! Half of the files that are called TSV use quotes as CSV does, and the other half take them for ordinary characters.
//! A library that expects the first swallows the rows after a lone quote, so both kinds are split here.

use std::borrow::Cow;

use gramstore_segments::text::Fields;

use crate::error::{Error, Result, excerpt};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Separator {
    Byte(u8),
    /// Cells are separated by any run of spaces and tabs.
    Blanks,
}

impl Separator {
    pub(crate) const TAB: Self = Self::Byte(b'\t');
    /// The separator of a one-column table: NUL, which text is not expected to contain.
    pub(crate) const NONE: Self = Self::Byte(0);
    pub(crate) const DELIMITERS: [Self; 4] = [Self::TAB, Self::Byte(b','), Self::Byte(b';'), Self::Byte(b'|')];
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Quoting {
    /// A double quote in a table is an ordinary character, and never encloses a cell.
    Literal,
    /// Double quotes enclose a cell only if it is well formed, and are otherwise ordinary characters. A row is one
    /// line.
    Loose,
    /// CSV quoting as in RFC 4180: a quote that starts a cell must be closed at its end, perhaps lines later.
    Strict,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Dialect {
    pub(crate) separator: Separator,
    pub(crate) quoting: Quoting,
    /// The most cells that a table row is split into. The last takes the rest of the row, delimiters included.
    pub(super) max_cells: usize,
}

/// How the first CSV cell of a text is quoted: not at all, correctly, or with a misplaced or missing closing quote.
enum Cell<'a> {
    Bare,
    /// A quoted cell: the bytes between the quotes, and the offset at which the cell ends.
    Quoted(&'a [u8], usize),
    /// A quoted cell whose closing quote is followed by more text.
    Malformed,
    Unclosed,
}

/// Returns the number of padding bytes at the start of `text`: CRs, and spaces unless the delimiter is white space.
fn padding(text: &[u8], delimiter: u8) -> usize {
    text.iter().take_while(|&&byte| byte == b'\r' || (byte == b' ' && !delimiter.is_ascii_whitespace())).count()
}

fn first_cell(text: &[u8], delimiter: u8) -> Cell<'_> {
    let open = padding(text, delimiter);
    if text.get(open) != Some(&b'"') {
        return Cell::Bare;
    }
    let mut from = open + 1;
    while let Some(quote) = memchr::memchr(b'"', &text[from..]).map(|offset| from + offset) {
        if text.get(quote + 1) == Some(&b'"') {
            from = quote + 2;
            continue;
        }
        let end = quote
            + 1
            + text[quote + 1..].iter().take_while(|&&byte| byte != delimiter && b" \r".contains(&byte)).count();
        let is_closed = text.get(end).is_none_or(|&next| next == delimiter || next == b'\n');
        return if is_closed { Cell::Quoted(&text[open + 1..quote], end) } else { Cell::Malformed };
    }
    Cell::Unclosed
}

/// Returns the content of a quoted cell with each doubled quote replaced by a single one.
fn unescaped(content: &[u8]) -> Cow<'_, [u8]> {
    if !content.contains(&b'"') {
        return content.into();
    }
    let mut text = Vec::with_capacity(content.len());
    let mut rest = content;
    while let Some(quote) = memchr::memchr(b'"', rest) {
        text.extend_from_slice(&rest[..=quote]);
        rest = &rest[quote + 2..];
    }
    text.extend_from_slice(rest);
    text.into()
}

fn open_quote(cell: &[u8]) -> Error {
    let error = Error::input(format!("the quote that opens {} never closes at the end of a cell", excerpt(cell)));
    match memchr::memmem::find(cell, b"\\\"") {
        Some(_) => error.help("a quote within a cell must be doubled, and not escaped by a backslash"),
        None => error,
    }
}

impl Dialect {
    pub(super) fn new(separator: Separator, quoting: Quoting) -> Self {
        Self { separator, quoting, max_cells: usize::MAX }
    }

    pub(super) fn loose(separator: Separator) -> Self {
        Self::new(separator, Quoting::Loose)
    }

    /// Splits one row into cells. Fails on a malformed or unclosed quote if quoting is strict.
    pub(crate) fn split(self, row: &[u8]) -> Result<Vec<Cow<'_, [u8]>>> {
        let Separator::Byte(delimiter) = self.separator else { return Ok(self.split_at_blanks(row)) };
        let mut rest = row.strip_suffix(b"\r").unwrap_or(row);
        let mut cells = Vec::new();
        loop {
            let end = match (self.quoting, first_cell(rest, delimiter)) {
                _ if cells.len() + 1 == self.max_cells => {
                    cells.push(rest.into());
                    rest.len()
                }
                (Quoting::Loose | Quoting::Strict, Cell::Quoted(content, end)) => {
                    cells.push(unescaped(content));
                    end
                }
                (Quoting::Strict, Cell::Malformed | Cell::Unclosed) => {
                    return Err(open_quote(rest));
                }
                _ => {
                    let end = memchr::memchr(delimiter, rest).unwrap_or(rest.len());
                    cells.push(rest[..end].into());
                    end
                }
            };
            let Some(after) = rest.get(end + 1..) else { return Ok(cells) };
            rest = after;
        }
    }

    fn split_at_blanks(self, row: &[u8]) -> Vec<Cow<'_, [u8]>> {
        let mut cells = Vec::new();
        let mut fields = Fields::new(row);
        let mut done = 0;
        while let Some(field) = fields.next_range() {
            match first_cell(&row[field.start..], b' ') {
                _ if field.start < done => {}
                Cell::Quoted(content, end) if self.quoting != Quoting::Literal => {
                    cells.push(unescaped(content));
                    done = field.start + end;
                }
                _ => cells.push(row[field].into()),
            }
        }
        cells
    }

    /// Returns the length in bytes of the first row of `text`, without its line break. `None` if the row may continue
    /// beyond the text, unless the flag `is_whole` says that the input ends there. A row with a faulty quote ends with
    /// the line of that quote.
    pub(crate) fn row_len(self, text: &[u8], is_whole: bool) -> Option<usize> {
        let line_end = |from: usize| {
            memchr::memchr(b'\n', &text[from..]).map(|offset| from + offset).or(is_whole.then_some(text.len()))
        };
        let (Quoting::Strict, Separator::Byte(delimiter)) = (self.quoting, self.separator) else { return line_end(0) };
        let mut start = 0;
        loop {
            let end = match first_cell(&text[start..], delimiter) {
                Cell::Quoted(_, end) => start + end,
                Cell::Bare => memchr::memchr2(delimiter, b'\n', &text[start..]).map_or(text.len(), |end| start + end),
                Cell::Unclosed if !is_whole => return None,
                Cell::Unclosed | Cell::Malformed => return line_end(start),
            };
            if text.get(end) != Some(&delimiter) {
                return line_end(end);
            }
            start = end + 1;
        }
    }

    /// Infers how a table with the given `separator` quotes its cells, from the quotes in `text`. Commas and semicolons
    /// always imply strict CSV quoting.
    pub(crate) fn sniff(separator: Separator, text: &[u8]) -> Self {
        let quoting = match separator {
            Separator::Blanks if QuoteStats::from_text(text, b' ').quoting() == Quoting::Strict => Quoting::Strict,
            Separator::Blanks => Quoting::Literal,
            Separator::Byte(b',' | b';') => Quoting::Strict,
            Separator::NONE => QuoteStats::from_text(text, b',').quoting(),
            Separator::Byte(delimiter) => QuoteStats::from_text(text, delimiter).quoting(),
        };
        Self::new(separator, quoting)
    }
}

/// Whether what looks like a quoted cell is more likely the text between two unrelated quote characters, which are in
/// different rows or stand as separate words. Commas occur in prose, so they are no sign of several rows.
fn are_two_quotes(content: &[u8], delimiter: u8) -> bool {
    let spans_rows = delimiter != b',' && content.contains(&b'\n') && content.contains(&delimiter);
    spans_rows || (content.starts_with(b" ") && content.ends_with(b" ") && !content.contains(&b'"'))
}

/// Counts of how the cells of a text use quotes, from which its [`Quoting`] is inferred.
#[derive(Default)]
struct QuoteStats {
    rows: usize,
    /// The number of cells that need their quotes, because they contain a quote, a delimiter or a line break.
    needed: usize,
    /// The number of sampled cells that are quoted although they contain no quote, delimiter or line break.
    optional: usize,
    /// The number of cells with quotes that no CSV writer would produce.
    stray: usize,
}

impl QuoteStats {
    fn from_text(text: &[u8], delimiter: u8) -> Self {
        let mut evidence = Self::default();
        let mut rest = text;
        // A last line without its end may be cut short.
        while let Some(bare_end) = memchr::memchr2(delimiter, b'\n', rest) {
            let mut end = bare_end;
            match first_cell(rest, delimiter) {
                Cell::Quoted(content, _) if are_two_quotes(content, delimiter) => evidence.stray += 1,
                Cell::Quoted(content, quoted_end) => {
                    let is_needed = memchr::memchr3(b'"', b'\n', delimiter, content).is_some();
                    evidence.needed += usize::from(is_needed);
                    evidence.optional += usize::from(!is_needed);
                    end = quoted_end;
                }
                _ => evidence.stray += usize::from(rest[..end].contains(&b'"')),
            }
            evidence.rows += usize::from(rest.get(end) == Some(&b'\n'));
            rest = rest.get(end + 1..).unwrap_or_default();
        }
        evidence
    }

    fn quoting(&self) -> Quoting {
        // Some writers quote all text, though perhaps not the header.
        let quotes_all =
            self.optional > 0 && self.needed + self.optional >= self.rows.saturating_sub(1).max(self.rows.min(2));
        let in_favour = self.needed + if quotes_all { self.optional } else { 0 };
        let against = self.stray + if quotes_all { 0 } else { self.optional };
        match (in_favour, against) {
            _ if in_favour > against => Quoting::Strict,
            (0, 1..) => Quoting::Literal,
            _ => Quoting::Loose,
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};

    use super::*;

    fn random_cell(rng: &mut SmallRng) -> String {
        (0..rng.random_range(0..5)).map(|_| *["a", " ", "\"", ",", "\n", "é"].choose(rng).unwrap()).collect()
    }

    #[test]
    fn what_a_csv_writer_writes_is_split_back_wherever_a_block_ends() {
        let dialect = Dialect::new(Separator::Byte(b','), Quoting::Strict);
        for seed in 0..2000 {
            let rng = &mut SmallRng::seed_from_u64(seed);
            let cells: Vec<String> = (0..rng.random_range(1..4)).map(|_| random_cell(rng)).collect();
            let written = |cell: &String| match cell.contains(['"', ',', '\n']) || seed % 2 == 0 {
                true => format!("\"{}\"", cell.replace('"', "\"\"")),
                false => cell.clone(),
            };
            let row = cells.iter().map(written).collect::<Vec<_>>().join(",") + ["", "\r"].choose(rng).unwrap();
            let text = format!("{row}\nnext,\"row\"\n").into_bytes();
            for end in 0..text.len() {
                assert_eq!(dialect.row_len(&text[..end], false), (end > row.len()).then_some(row.len()), "{row:?}");
            }
            let found = dialect.split(row.as_bytes()).unwrap();
            assert_eq!(found, cells.iter().map(|cell| cell.as_bytes()).collect::<Vec<_>>(), "{row:?}");
        }
    }

    #[test]
    fn tabs_come_with_quotes_only_on_evidence() {
        let quoting = |text: &str| Dialect::sniff(Separator::TAB, text.as_bytes()).quoting;
        assert_eq!(quoting("a\t1\nb\t2\n"), Quoting::Loose);
        assert_eq!(quoting("\"a\"\t1\n\"b\"\t2\n"), Quoting::Strict);
        assert_eq!(quoting("a\t1\n\"b \"\"c\"\"\"\t2\nd\t3\n"), Quoting::Strict);
        assert_eq!(quoting("a\t1\n\"b\"\t2\nc\t3\n"), Quoting::Literal);
        assert_eq!(quoting("\"a\t1\nb\"\t2\n"), Quoting::Literal);
    }
}
