//! Samples the start of a source, for detecting its format.

use std::collections::HashSet;

use gramstore_segments::text::Fields;

use super::lines::{count_lines, end_lines_in_lf, lines};
use super::sources::{Form, Source};
use crate::error::{Error, Result};
use crate::message::{message, option_with};
use crate::options::{Format, Reading};
use crate::progress::Progress;

/// The default number of bytes from which a format is detected.
const HEAD_BYTES: usize = 1 << 18;
/// The number of lines needed to detect a table: a header and some rows. For a wide table, more of the file is sampled
/// until there are this many lines, or `MAX_HEAD_BYTES`.
const MIN_TABLE_LINES: u64 = 5;
const MAX_HEAD_BYTES: usize = 1 << 24;
pub(crate) const SAMPLE_LINES: usize = 500;

/// The fraction of sampled lines that counts as nearly all. The rest may be bad lines, which the parser then reports.
pub(crate) const NEARLY_ALL: f64 = 0.9;
pub(crate) const HALF: f64 = 0.5;

/// The first bytes of an input file's decoded text, with LF line endings, from which its format is detected.
pub(super) struct Head {
    text: Vec<u8>,
    /// Whether the text read for format detection is the entire input file.
    pub(super) is_whole: bool,
}

impl Head {
    pub(super) fn read(source: &Source, reading: &Reading) -> Result<Self> {
        // Parquet and Arrow are not text. Unpacking has recognised them already, so any line will do.
        if source.columnar().is_some() {
            return Ok(Self { text: b"columns".to_vec(), is_whole: true });
        }
        let mut len = HEAD_BYTES;
        loop {
            let mut text = source.head(len)?;
            end_lines_in_lf(&mut text);
            let is_whole = text.len() < len;
            let whole_lines = count_lines(&text);
            let is_enough = is_whole || whole_lines >= MIN_TABLE_LINES || !may_be_table(source, reading, &text);
            if is_enough || (len == MAX_HEAD_BYTES && whole_lines > 0) {
                return Ok(Self { text, is_whole });
            }
            if len == MAX_HEAD_BYTES {
                let cause = format!("the first line of the table is longer than {} MiB", MAX_HEAD_BYTES >> 20);
                return Err(Error::limit(cause)
                    .at(&source.name)
                    .help(message!["if it is text, pass ", option_with("format", "text")]));
            }
            len *= 4;
        }
    }
}

/// Whether a text with very long lines may be a table: by its name, by the flags, or because it has more delimiters
/// than spaces.
fn may_be_table(source: &Source, reading: &Reading, text: &[u8]) -> bool {
    let count = |wanted: &[u8]| text.iter().filter(|byte| wanted.contains(byte)).count();
    let is_json = matches!(text.trim_ascii_start(), [b'{' | b'[', ..]);
    let is_text = reading.format == Format::Text && source.form != Form::Sheet;
    let is_delimited = text.is_ascii() && count(b",;\t|") > count(b" ");
    !is_json && (reading.columns.is_given() || (!is_text && (is_named_table(source) || is_delimited)))
}

fn is_named_table(source: &Source) -> bool {
    source.form == Form::Sheet || matches!(&*source.extension(), "csv" | "tsv")
}

/// The start of a source, with everything else that format detection needs.
pub(crate) struct Sample<'a> {
    pub(crate) source: &'a Source,
    pub(crate) reading: &'a Reading,
    pub(crate) progress: &'a dyn Progress,
    /// The start of the input file's decoded text, with LF line endings.
    pub(crate) head: &'a [u8],
    /// Whether the sampled text for format detection is the entire input file.
    pub(crate) is_whole: bool,
    /// The first non-blank lines of the input file, which the format detectors examine. There is at least one.
    pub(crate) lines: Vec<&'a [u8]>,
}

fn non_blank_lines(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    lines(head).filter(|line| !line.is_blank()).map(|line| line.text())
}

impl<'a> Sample<'a> {
    /// Creates the sample for format detection from `head`, the start of an input file. `None` if that is all white
    /// space.
    pub(super) fn new(
        source: &'a Source,
        reading: &'a Reading,
        progress: &'a dyn Progress,
        head: &'a Head,
    ) -> Option<Self> {
        let (head, is_whole) = (&head.text[..], head.is_whole);
        let mut lines: Vec<&[u8]> = non_blank_lines(head).take(SAMPLE_LINES + 1).collect();
        let may_be_cut = !is_whole && lines.len() > 1;
        if may_be_cut || lines.len() > SAMPLE_LINES {
            lines.pop();
        }
        (!lines.is_empty()).then_some(Self { source, reading, progress, head, is_whole, lines })
    }

    /// Returns every non-blank line of the text read for format detection, however many. The last may be truncated.
    pub(crate) fn all_lines(&self) -> impl Iterator<Item = &'a [u8]> {
        non_blank_lines(self.head)
    }

    /// Returns the fraction of the sample lines that satisfy a predicate, after trimming their white space.
    pub(crate) fn share(&self, fits: impl Fn(&[u8]) -> bool) -> f64 {
        share(&self.lines, |line| fits(line.trim_ascii()))
    }

    /// Returns the fraction of the sample lines that have several fields, the last of which satisfies a predicate.
    pub(crate) fn share_ending_in(&self, fits: fn(&[u8]) -> bool) -> f64 {
        self.share(|line| Fields::new(line).skip(1).last().is_some_and(fits))
    }

    /// Returns whether the source is a workbook's sheet, or has the extension `csv` or `tsv`.
    pub(crate) fn is_named_table(&self) -> bool {
        is_named_table(self.source)
    }
}

/// Returns the fraction of the items in a slice that satisfy a predicate, or 0 if there are no items.
pub(crate) fn share<T: Copy>(items: &[T], fits: impl Fn(T) -> bool) -> f64 {
    items.iter().filter(|&&item| fits(item)).count() as f64 / items.len().max(1) as f64
}

/// Returns the number of distinct strings divided by the number of strings, or 0 if there are none.
pub(crate) fn distinct_share(cells: &[&str]) -> f64 {
    cells.iter().collect::<HashSet<_>>().len() as f64 / cells.len().max(1) as f64
}
