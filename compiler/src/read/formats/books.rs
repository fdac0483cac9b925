//! Google Books n-grams, summed over years.
//!
//! | version | fields, separated by tabs                           |
//! |---------|-----------------------------------------------------|
//! | 1       | n-gram, year, count, pages, volumes                 |
//! | 2       | n-gram, year, count, volumes                        |
//! | 3       | n-gram, then `year,count,volumes` for each year     |
//!
//! Redistributed copies may have a header, and may be saved as CSV.

use gramstore_segments::text::{BEGIN, END, Fields};

use crate::error::{Error, Result, excerpt};
use crate::options::{Format, Reading};
use crate::read::cutting::{Cutter, LineCutter};
use crate::read::numbers::count;
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::{HALF, Sample};
use crate::read::tabular::{Dialect, Layout, Quoting, books_columns};

const TAGS: [&str; 13] = ["NOUN", "VERB", "ADJ", "ADV", "PRON", "DET", "ADP", "NUM", "CONJ", "PRT", "X", ".", "ROOT"];
/// The range of numbers that format detection accepts as publication years.
const YEARS: std::ops::Range<u64> = 1000..3000;

#[derive(Debug)]
struct Books {
    header_lines: usize,
    /// For Google Books counts saved with a header: the delimiter and quoting, and the columns of the n-gram, the year
    /// and the count. `None` for Google's own layouts.
    table: Option<(Dialect, [usize; 3])>,
}

fn may_be_books(sample: &Sample) -> bool {
    let Reading { format, columns, .. } = sample.reading;
    matches!(format, Format::Auto | Format::Books) && !columns.is_given()
}

pub(super) fn recognise_by_header(sample: &Sample) -> Recognised {
    let found = may_be_books(sample).then(|| Layout::with_header(sample, |names| books_columns(names).is_some()));
    let Some(Layout { mut dialect, lines_above, grid, .. }) = found.flatten() else { return Ok(None) };
    // A row is one line, and `"` is among the commonest words.
    if dialect.quoting == Quoting::Strict {
        dialect.quoting = Quoting::Loose;
    }
    let table = grid.names.and_then(|names| books_columns(&names)).map(|columns| (dialect, columns));
    Ok(Some(Box::new(Books { header_lines: lines_above, table })))
}

pub(super) fn recognise(sample: &Sample) -> Recognised {
    let is_books =
        sample.reading.format == Format::Books || (may_be_books(sample) && sample.share(looks_like_row) >= HALF);
    // Whatever its names, a header has no number after its first tab.
    let first = sample.lines[0];
    let has_header = first.contains(&b'\t') && !first.iter().skip_while(|&&byte| byte != b'\t').any(u8::is_ascii_digit);
    Ok(is_books.then(|| Box::new(Books { header_lines: has_header.into(), table: None }) as _))
}

/// Whether a Google Books token has a syntactic tag: `word_TAG`, a bare `_TAG_`, or a dependency `head=>modifier`.
fn is_tagged(token: &[u8]) -> bool {
    let is_tag = |text: &[u8]| TAGS.iter().any(|tag| tag.as_bytes() == text);
    let bare = token.strip_prefix(b"_").and_then(|rest| rest.strip_suffix(b"_"));
    let appended =
        memchr::memrchr(b'_', token).filter(|&underscore| underscore > 0).map(|underscore| &token[underscore + 1..]);
    let is_dependency = token.len() > 3 && token[1..token.len() - 1].windows(2).any(|pair| pair == b"=>");
    bare.is_some_and(is_tag) || appended.is_some_and(is_tag) || is_dependency
}

/// Parses a Google Books row: calls `visit` with each year and its count, and returns the row's n-gram.
fn split_row(line: &[u8], mut visit: impl FnMut(u64, u64) -> Result<()>) -> Result<&[u8]> {
    let malformed =
        || Error::input(format!("expected an n-gram, a tab, and years with their counts, found {}", excerpt(line)));
    let (gram, numbers) = line.split_at(memchr::memchr(b'\t', line).ok_or_else(malformed)?);
    let mut record = |fields: &mut dyn Iterator<Item = &[u8]>, max_extra: usize| {
        let year = fields.next().ok_or_else(malformed)?;
        let occurrences = fields.next().ok_or_else(malformed)?;
        let extra = fields.map(count).try_fold(0, |extra, field| field.map(|_| extra + 1))?;
        if (1..=max_extra).contains(&extra) { visit(count(year)?, count(occurrences)?) } else { Err(malformed()) }
    };
    if numbers.contains(&b',') {
        Fields::new(numbers).try_for_each(|year| record(&mut year.split(|&byte| byte == b','), 1))?;
    } else {
        record(&mut Fields::new(numbers), 2)?;
    }
    Ok(gram)
}

fn looks_like_row(line: &[u8]) -> bool {
    split_row(line, |year, _| if YEARS.contains(&year) { Ok(()) } else { Err(Error::input("not a year")) }).is_ok()
}

impl Parser for Books {
    fn name(&self) -> &'static str {
        "Google Books counts"
    }

    fn content(&self) -> Content {
        Content::Counts
    }

    fn has_years(&self) -> bool {
        true
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(LineCutter::after(self.header_lines))
    }

    fn parse(&self, Record { line, .. }: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        if line.is_blank() {
            return Ok(());
        }
        let is_wanted = |year: u64| reading.years.as_ref().is_none_or(|years| years.contains(&year));
        if let Some((dialect, columns)) = self.table {
            let cells = dialect.split(line.text())?;
            let [gram, year, occurrences] = columns.map(|column| cells.get(column).map_or(&[][..], |cell| cell));
            let occurrences = count(occurrences.trim_ascii())?;
            return push_gram(gram, if is_wanted(count(year.trim_ascii())?) { occurrences } else { 0 }, reading, rows);
        }
        let mut total = 0u64;
        let gram = split_row(line.text(), |year, occurrences| {
            let sum = total.checked_add(if is_wanted(year) { occurrences } else { 0 });
            total = sum.ok_or_else(|| Error::limit("the sum over the years overflows 64 bits"))?;
            Ok(())
        })?;
        push_gram(gram, total, reading, rows)
    }
}

fn push_gram(gram: &[u8], count: u64, reading: &Reading, rows: &mut Rows) -> Result<()> {
    if !reading.keep_tags && Fields::new(gram).any(is_tagged) {
        rows.tally.tagged_rows += 1;
        return Ok(());
    }
    for token in Fields::new(gram) {
        let word = match token {
            b"_START_" => BEGIN.as_bytes(),
            b"_END_" => END.as_bytes(),
            _ => token,
        };
        rows.push_word(word, word.len())?;
    }
    rows.finish_count(count)
}
