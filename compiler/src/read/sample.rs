//! The start of a source, from which its format is told.

use gramstore_segments::tokens::Fields;

use super::lines::lines;
use super::sources::{Form, Source};
use crate::options::Reading;
use crate::progress::Progress;

/// The text that a format is told from.
pub(crate) const HEAD: usize = 1 << 18;
pub(crate) const SAMPLE_LINES: usize = 500;

/// Shares of the lines. The rest may be bad lines, which the parser then reports.
pub(crate) const NEARLY_ALL: f64 = 0.9;
pub(crate) const HALF: f64 = 0.5;

pub(crate) struct Sample<'a> {
    pub(crate) source: &'a Source,
    pub(crate) reading: &'a Reading,
    pub(crate) progress: &'a dyn Progress,
    /// Up to [`HEAD`] bytes, with LF at the ends of lines.
    pub(crate) head: &'a [u8],
    /// Whether that is all of the source.
    pub(crate) is_whole: bool,
    /// The first lines that are not blank. There is at least one.
    pub(crate) lines: Vec<&'a [u8]>,
}

fn filled_lines(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    lines(head).filter(|line| !line.is_blank()).map(|line| line.text())
}

impl<'a> Sample<'a> {
    /// `None` if the head is all white space.
    pub(super) fn new(
        source: &'a Source,
        reading: &'a Reading,
        progress: &'a dyn Progress,
        head: &'a [u8],
    ) -> Option<Self> {
        let is_whole = head.len() < HEAD;
        let mut lines: Vec<&[u8]> = filled_lines(head).take(SAMPLE_LINES + 1).collect();
        let may_be_cut = !is_whole && lines.len() > 1;
        if may_be_cut || lines.len() > SAMPLE_LINES {
            lines.pop();
        }
        (!lines.is_empty()).then_some(Self { source, reading, progress, head, is_whole, lines })
    }

    /// The lines of the whole head that are not blank. The last may be cut short.
    pub(crate) fn all_lines(&self) -> impl Iterator<Item = &'a [u8]> {
        filled_lines(self.head)
    }

    /// The share of the lines that fit, without the white space at their ends.
    pub(crate) fn share(&self, fits: impl Fn(&[u8]) -> bool) -> f64 {
        share(&self.lines, |line| fits(line.trim_ascii()))
    }

    /// The share of the lines that have several fields, the last of which fits.
    pub(crate) fn share_ending_in(&self, fits: fn(&[u8]) -> bool) -> f64 {
        self.share(|line| Fields::new(line).skip(1).last().is_some_and(fits))
    }

    /// Whether its name or its origin says that it is a table.
    pub(crate) fn is_named_table(&self) -> bool {
        self.source.form == Form::Sheet || matches!(&*self.source.extension(), "csv" | "tsv")
    }
}

/// The share of the items that fit; 0 of none.
pub(crate) fn share<T: Copy>(items: &[T], fits: impl Fn(T) -> bool) -> f64 {
    items.iter().filter(|&&item| fits(item)).count() as f64 / items.len().max(1) as f64
}
