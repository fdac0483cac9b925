//! Tells the format of a source from its first lines.

use gramstore_segments::tokens::Fields;

use super::discover::COMPRESSED_ENDINGS;
use super::source::{HEAD, Source};
use crate::error::{Error, Result};
use crate::options::{Format, Reading};
use crate::parse::table::Table;
use crate::parse::{arpa, books};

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
    Table(Table),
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
            Self::Table(_) => "counts in a table with a header",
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
    } else if head.get(257..262) == Some(b"ustar") && head.contains(&0) {
        ("a tar archive", "unpack it, and give the folder")
    } else if head.iter().take(4096).filter(|&&byte| byte == 0).count() * 100 > head.len().min(4096) {
        (
            "binary data, or text in an encoding without a byte-order mark",
            "for UTF-16, pass --encoding utf-16le or utf-16be",
        )
    } else {
        return Ok(());
    };
    Err(Error::new(format!("this is {what}")).help(remedy))
}

fn is_integer(field: &[u8]) -> bool {
    !field.is_empty() && field.iter().all(u8::is_ascii_digit)
}

fn count_syntax(lines: &[&[u8]]) -> Syntax {
    if let Some(table) = Table::from_header(lines[0]) {
        return Syntax::Table(table);
    }
    let promised_rows = str::from_utf8(lines[0].trim_ascii()).ok().and_then(|line| line.parse().ok());
    Syntax::Counts { promised_rows }
}

fn guess(lines: &[&[u8]]) -> Result<Syntax> {
    let share = |fits: &dyn Fn(&[u8]) -> bool, lines: &[&[u8]]| {
        lines.iter().filter(|line| fits(line)).count() as f64 / lines.len() as f64
    };
    let counts = count_syntax(lines);
    let rows = match counts {
        Syntax::Table(_) => return Ok(counts),
        Syntax::Counts { promised_rows: Some(0) } if lines.len() == 1 => return Ok(counts),
        Syntax::Counts { promised_rows: Some(_) } if lines.len() > 1 => &lines[1..],
        _ => lines,
    };
    if share(&books::looks_like_row, lines) >= 0.5 {
        return Ok(Syntax::Books);
    }
    if share(&arpa::looks_like_body, lines) >= 0.9 {
        return Ok(Syntax::ArpaPiece);
    }
    // A number of any kind after a tab is a count, perhaps a bad one that the parser should report.
    let ends_in_tabbed_number = |line: &[u8]| {
        let number = memchr::memrchr(b'\t', line.trim_ascii()).map(|tab| line.trim_ascii()[tab..].trim_ascii());
        number.is_some_and(|number| {
            number.iter().any(u8::is_ascii_digit) && number.iter().all(|byte| b"0123456789.,eE+-".contains(byte))
        })
    };
    let ends_in_integer = |line: &[u8]| Fields::new(line).skip(1).last().is_some_and(is_integer);
    let ends_in_comma_integer =
        |line: &[u8]| memchr::memrchr(b',', line).is_some_and(|comma| is_integer(line[comma + 1..].trim_ascii_end()));
    match share(&ends_in_integer, rows) {
        _ if share(&ends_in_tabbed_number, rows) >= 0.5 => Ok(counts),
        0.9.. => Ok(counts),
        0.6.. => Err(Error::new("most lines end in a number but not all, so this may be counts or text")
            .help("pass --format counts or --format text")),
        _ if rows.len() > 2 && share(&ends_in_comma_integer, &rows[1..]) >= 0.9 => {
            Err(Error::new("this looks like CSV, but no header names its columns")
                .help("add a first line such as gram,count; or pass --format text"))
        }
        _ => Ok(Syntax::Text),
    }
}

/// `None` for a source that is empty.
pub(super) fn detect(source: &Source, reading: &Reading, is_web1t_shard: bool) -> Result<Option<Syntax>> {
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
    let has_arpa_header =
        lines.windows(2).any(|pair| arpa::is_data_mark(pair[0]) && arpa::declared_count(pair[1]).is_some());
    lines.truncate(SAMPLE_LINES);
    Ok(Some(match reading.format {
        Format::Auto if is_web1t_shard => Syntax::Counts { promised_rows: None },
        Format::Auto | Format::Arpa if has_arpa_header || arpa::is_data_mark(lines[0]) => Syntax::Arpa,
        Format::Arpa if arpa::looks_like_body(lines[0]) => Syntax::ArpaPiece,
        Format::Arpa => Syntax::Arpa,
        Format::Counts | Format::Web1t => count_syntax(&lines),
        Format::Books => Syntax::Books,
        Format::Text => Syntax::Text,
        Format::Auto | Format::Parquet => guess(&lines).map_err(|error| error.at(&source.name))?,
    }))
}
