//! The start of a source, from which its format is told.

use super::sources::{HEAD, Source};
use crate::options::Reading;

const SAMPLE_LINES: usize = 500;

/// Shares of the lines. The rest may be bad lines, which the parser then reports.
pub(crate) const NEARLY_ALL: f64 = 0.9;
pub(crate) const HALF: f64 = 0.5;

pub(crate) struct Sample<'a> {
    pub(crate) source: &'a Source,
    pub(crate) reading: &'a Reading,
    /// Whether its name and its folder say that it is a shard of Web 1T.
    pub(crate) is_web1t_shard: bool,
    pub(crate) head: &'a [u8],
    /// The first lines that are not blank. There is at least one.
    pub(crate) lines: Vec<&'a [u8]>,
}

fn filled_lines(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    let line_end = if head.contains(&b'\n') { b'\n' } else { b'\r' };
    head.split(move |&byte| byte == line_end).filter(|line| !line.trim_ascii().is_empty())
}

impl<'a> Sample<'a> {
    /// `None` if the head is all white space.
    pub(super) fn new(source: &'a Source, reading: &'a Reading, is_web1t_shard: bool, head: &'a [u8]) -> Option<Self> {
        let mut lines: Vec<&[u8]> = filled_lines(head).take(SAMPLE_LINES + 1).collect();
        let may_be_cut = head.len() == HEAD && lines.len() > 1;
        if may_be_cut || lines.len() > SAMPLE_LINES {
            lines.pop();
        }
        (!lines.is_empty()).then_some(Self { source, reading, is_web1t_shard, head, lines })
    }

    /// The lines of the whole head that are not blank. The last may be cut short.
    pub(crate) fn all_lines(&self) -> impl Iterator<Item = &'a [u8]> {
        filled_lines(self.head)
    }

    /// The share of the lines that fit.
    pub(crate) fn share(&self, fits: impl Fn(&[u8]) -> bool) -> f64 {
        share(&self.lines, fits)
    }
}

pub(crate) fn share(lines: &[&[u8]], fits: impl Fn(&[u8]) -> bool) -> f64 {
    lines.iter().filter(|line| fits(line.trim_ascii())).count() as f64 / lines.len() as f64
}
