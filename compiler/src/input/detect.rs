//! Tells the format of a source from its first lines.

use gramstore_segments::tokens::Fields;

use super::names::COMPRESSED_ENDINGS;
use super::source::{HEAD, Source, ZIP, is_parquet};
use crate::error::{Error, Result};
use crate::options::{Format, Reading};
use crate::parse::table::{DELIMITERS, Table};
use crate::parse::{arpa, books, counts};

const SAMPLE_LINES: usize = 500;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Syntax {
    Arpa,
    /// ARPA rows without a header: they continue the source before.
    ArpaPiece,
    /// With the number of rows that a first line promises, as tongrams files have.
    Counts {
        promised_rows: Option<u64>,
    },
    /// With the number of lines above its header, such as a title.
    Table {
        table: Table,
        lines_above: usize,
    },
    Books,
    Text,
}

impl Syntax {
    pub(crate) fn describe(&self) -> &'static str {
        match self {
            Self::Arpa => "ARPA model",
            Self::ArpaPiece => "piece of an ARPA model",
            Self::Counts { promised_rows: None } => "counts",
            Self::Counts { .. } => "counts after a row count",
            Self::Table { .. } => "counts in a table with a header",
            Self::Books => "Google Books counts",
            Self::Text => "text",
        }
    }
}

/// Refuses the formats that would be misread.
fn refuse_foreign(head: &[u8]) -> Result<()> {
    let first_word = Fields::new(head).next().unwrap_or_default();
    let (what, remedy) = if head.starts_with(b"mmap lm http://kheafield.com/code") {
        ("a KenLM binary model", "build from the ARPA file that it was made from")
    } else if head.starts_with(b"Trie Language Model") && head.contains(&0)
        || head.get(4..20) == Some(b"Darpa Trigram LM")
    {
        ("a Sphinx binary model", "convert it with sphinx_lm_convert -i MODEL -o model.arpa -ofmt arpa")
    } else if first_word == b"iARPA" {
        (
            "IRSTLM's iARPA, whose probabilities are not those of ARPA",
            "convert it with compile-lm MODEL --text=yes model.arpa",
        )
    } else if first_word == b"qARPA" {
        (
            "IRSTLM's quantized qARPA, which holds codes and not probabilities",
            "build from the ARPA file that it was made from, with --lm-bits 8",
        )
    } else if head.starts_with(b"GRAMSEG\n") {
        ("a gramstore segment", "use gramstore export to get its data out")
    } else if is_parquet(head) || head.starts_with(&ZIP) {
        ("Parquet or zip within a pipe or another archive", "save it as a file of its own first")
    } else if head.get(257..262) == Some(b"ustar") && head.contains(&0) {
        ("a tar archive", "unpack it, and give the folder")
    } else if head.iter().take(4096).filter(|&&byte| byte == 0).count() * 100 > head.len().clamp(100, 4096) {
        (
            "binary data, or text in an encoding without a byte-order mark",
            "if it is UTF-16, pass --encoding utf-16le or utf-16be; convert UTF-32 to UTF-8",
        )
    } else {
        return Ok(());
    };
    Err(Error::new(format!("this is {what}")).help(remedy))
}

fn is_integer(field: &[u8]) -> bool {
    !field.is_empty() && field.iter().all(u8::is_ascii_digit)
}

fn ends_in_integer(line: &[u8]) -> bool {
    Fields::new(line).skip(1).last().is_some_and(is_integer)
}

fn count_syntax(lines: &[&[u8]]) -> Result<Syntax> {
    const MOST_LINES_ABOVE: usize = 8;
    let is_row = |line: &[u8]| Fields::new(line).skip(1).last().is_some_and(|field| counts::count(field).is_ok());
    let mostly_rows = lines.iter().filter(|line| is_row(line)).count() * 2 >= lines.len();
    // A row of counts may hold any words, so the search for a header ends at the first.
    let candidates = lines.iter().take(MOST_LINES_ABOVE + 1).take_while(|line| !(mostly_rows && is_row(line)));
    for (lines_above, line) in candidates.enumerate() {
        let table = Table::from_header(line).or_else(|error| if lines_above == 0 { Err(error) } else { Ok(None) })?;
        let has_rows =
            |table: &Table| lines_above == 0 || lines[lines_above + 1..].iter().take(3).any(|row| table.has_count(row));
        if let Some(table) = table.filter(has_rows) {
            return Ok(Syntax::Table { table, lines_above });
        }
    }
    Ok(Syntax::Counts { promised_rows: str::from_utf8(lines[0].trim_ascii()).ok().and_then(|line| line.parse().ok()) })
}

fn guess(lines: &[&[u8]]) -> Result<Syntax> {
    let counts = count_syntax(lines)?;
    let rows = match counts {
        Syntax::Table { .. } => return Ok(counts),
        Syntax::Counts { promised_rows: Some(0) } if lines.len() == 1 => return Ok(counts),
        Syntax::Counts { promised_rows: Some(_) } if lines.len() > 1 => &lines[1..],
        _ => lines,
    };
    let share = |fits: &dyn Fn(&[u8]) -> bool| {
        rows.iter().filter(|line| fits(line.trim_ascii())).count() as f64 / rows.len() as f64
    };
    // Whether a cell, counted from the last, is not the first and holds a number of any kind.
    let is_number = |line: &[u8], delimiter: u8, from_end: usize| {
        let mut cells = line.rsplit(|&byte| byte == delimiter).skip(from_end);
        let is_numeric = |cell: &[u8]| {
            cell.iter().any(u8::is_ascii_digit) && cell.iter().all(|byte| b"0123456789.,eE+- \"".contains(byte))
        };
        cells.next().is_some_and(is_numeric) && cells.next().is_some()
    };
    let ambiguous = |cause: &str, remedy: &str| Err(Error::new(cause).help(remedy));
    let add_header = "add a first line that names them, such as gram,count; or pass --format counts or --format text";

    if share(&books::looks_like_row) >= 0.5 {
        Ok(Syntax::Books)
    } else if share(&arpa::looks_like_body) >= 0.9 {
        Ok(Syntax::ArpaPiece)
    } else if share(&|line| is_number(line, b'\t', 0) && (is_number(line, b'\t', 1) || line.ends_with(b"\""))) >= 0.9 {
        ambiguous("this looks like a table, but no header tells its columns apart", add_header)
    } else if share(&|line| is_number(line, b'\t', 0)) >= 0.5 || share(&ends_in_integer) >= 0.9 {
        // A number of any kind after a tab is a count, perhaps a bad one that the parser should report.
        Ok(counts)
    } else if share(&ends_in_integer) >= 0.6 {
        ambiguous(
            "most lines end in a number but not all, so this may be counts or text",
            "pass --format counts or --format text",
        )
    } else if rows.len() > 1
        && DELIMITERS.into_iter().any(|delimiter| share(&|line| is_number(line, delimiter, 0)) >= 0.65)
    {
        ambiguous("this looks like CSV, but no header has known names for its columns", add_header)
    } else if rows.len() > 1 && share(&|line| Fields::new(line).next().is_some_and(is_integer)) >= 0.9 {
        ambiguous(
            "the lines start with a number, which may be a count",
            "put each count after its n-gram; or pass --format text",
        )
    } else {
        Ok(Syntax::Text)
    }
}

/// `None` for a source that is empty.
pub(crate) fn detect(source: &Source, reading: &Reading, is_web1t_shard: bool) -> Result<Option<Syntax>> {
    if let Some(columns) = source.parquet_columns() {
        return Ok(Some(if columns.count.is_some() { Syntax::Counts { promised_rows: None } } else { Syntax::Text }));
    }
    if source.bytes == 0 && COMPRESSED_ENDINGS.iter().any(|ending| source.name.ends_with(ending)) {
        return Err(Error::new("the file is empty, which no compressed file is: it is truncated").at(&source.name));
    }
    let head = source.head()?;
    refuse_foreign(&head).map_err(|error| error.at(&source.name))?;
    let breaks = if head.contains(&b'\n') { b'\n' } else { b'\r' };
    let mut lines: Vec<&[u8]> =
        head.split(|&byte| byte == breaks).filter(|line| !line.trim_ascii().is_empty()).collect();
    if lines.is_empty() {
        return Ok((head.len() == HEAD).then_some(Syntax::Text));
    }
    // The last line may be cut short.
    lines.truncate((lines.len() - usize::from(head.len() == HEAD)).max(1));
    let mut after_data_mark = lines.iter().skip_while(|line| !arpa::is_data_mark(line));
    let has_arpa_header = after_data_mark.any(|line| arpa::declared_count(line).is_some());
    lines.truncate(SAMPLE_LINES);
    Ok(Some(match reading.format {
        Format::Auto if is_web1t_shard => Syntax::Counts { promised_rows: None },
        Format::Auto | Format::Arpa if has_arpa_header || arpa::is_data_mark(lines[0]) => Syntax::Arpa,
        Format::Arpa if arpa::looks_like_body(lines[0]) => Syntax::ArpaPiece,
        Format::Arpa => Syntax::Arpa,
        Format::Counts | Format::Web1t => count_syntax(&lines).map_err(|error| error.at(&source.name))?,
        Format::Books => Syntax::Books,
        Format::Text => Syntax::Text,
        Format::Auto | Format::Parquet => guess(&lines).map_err(|error| error.at(&source.name))?,
    }))
}
