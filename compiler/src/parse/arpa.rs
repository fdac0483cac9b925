//! ARPA models: the marks that divide a file, and its rows.

use std::ops::Range;

use gramstore_segments::grams::{MAX_ORDER, Weights};
use gramstore_segments::tokens::Fields;

use super::{Line, lines};
use crate::error::{Error, Result, excerpt};
use crate::stage::Rows;

pub(crate) fn is_data_mark(line: &[u8]) -> bool {
    line.trim_ascii().eq_ignore_ascii_case(b"\\data\\")
}

fn is_end_mark(line: &[u8]) -> bool {
    line.trim_ascii().eq_ignore_ascii_case(b"\\end\\")
}

/// The order and the count in a line such as `ngram 2=  17`.
pub(crate) fn declared_count(line: &[u8]) -> Option<(usize, u64)> {
    let (order, count) = str::from_utf8(line).ok()?.trim().strip_prefix("ngram")?.split_once('=')?;
    Some((order.trim().parse().ok()?, count.trim().parse().ok()?))
}

/// The order in a line such as `\2-grams:`.
fn section_order(line: &[u8]) -> Option<usize> {
    let mark = str::from_utf8(line).ok()?.trim().strip_prefix('\\')?;
    mark.trim_end_matches(':').trim_end().strip_suffix("-grams")?.trim().parse().ok()
}

/// Whether a line could be from the middle of a model.
pub(crate) fn looks_like_body(line: &[u8]) -> bool {
    let mut fields = Fields::new(line);
    let starts_with_weight = fields.next().is_some_and(|field| field.starts_with(b"-") && weight(field).is_ok());
    // A Web-1T shard of negative numbers ends each line in a count.
    let ends_in_count = || {
        memchr::memrchr(b'\t', line).is_some_and(|tab| {
            Fields::new(&line[tab..]).all(|field| field != b"0" && field.iter().all(u8::is_ascii_digit))
        })
    };
    section_order(line).is_some()
        || is_end_mark(line)
        || declared_count(line).is_some()
        || (starts_with_weight && fields.next().is_some() && !ends_in_count())
}

#[inline]
fn weight(field: &[u8]) -> Result<f32> {
    let with_point =
        || fast_float2::parse(field.iter().map(|&byte| if byte == b',' { b'.' } else { byte }).collect::<Vec<_>>());
    match fast_float2::parse::<f32, _>(field).or_else(|_| with_point()) {
        // Adding zero turns -0 into 0, so that equal weights have equal bits.
        Ok(weight) if weight < f32::INFINITY => Ok(weight + 0.0),
        _ => Err(Error::new(format!("expected a log10 weight, found {}", excerpt(field)))),
    }
}

#[inline]
pub(super) fn parse_row(line: Line, order: usize, rows: &mut Rows) -> Result<()> {
    let mut fields = line.fields();
    let Some(logprob) = fields.next() else { return Ok(()) };
    let logprob = weight(logprob)?;
    let misfit = || {
        Error::new(format!(
            "expected a log10 probability, {order} word(s) and perhaps a backoff, found {}",
            excerpt(line.text())
        ))
    };
    for _ in 0..order {
        line.push_word(rows, fields.next_range().ok_or_else(misfit)?)?;
    }
    let backoff = fields.next().map_or(Ok(0.0), weight).map_err(|_| misfit())?;
    if fields.next().is_some() {
        return Err(misfit());
    }
    rows.tally.positive_logprobs += u64::from(logprob > 0.0);
    rows.finish_gram(bytemuck::cast(Weights { logprob, backoff }))
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    Prose,
    /// After `\data\`, which may yet turn out to be a mention in the prose.
    Mark,
    Header,
    Section(usize),
}

/// Whole rows in a text, and their order.
pub(crate) type Run = (Range<usize>, usize);

/// Follows the marks through a file, so that its rows can be parsed in any order.
#[derive(Default)]
pub(crate) struct Outline {
    place: Place,
    models: usize,
    /// For each order from 1, the rows that the headers declare.
    pub(crate) declared: Vec<u64>,
}

impl Outline {
    /// The runs of rows in the next whole lines of the file, each with its order. An error comes with
    /// the position of its line.
    pub(crate) fn split(&mut self, text: &[u8]) -> Result<Vec<Run>, (usize, Error)> {
        let (mut runs, mut start) = (Vec::new(), 0);
        while start < text.len() {
            if let Place::Section(order) = self.place {
                let mark = next_mark(text, start);
                runs.push((std::mem::replace(&mut start, mark)..mark, order));
            }
            if let Some(line) = lines(&text[start..]).next() {
                self.read_mark(line.text()).map_err(|error| (start, error))?;
                start = text.len() - line.tail.len() + line.len + 1;
            }
        }
        Ok(runs)
    }

    fn read_mark(&mut self, line: &[u8]) -> Result<()> {
        let check = |order: usize| match order {
            1..=MAX_ORDER => Ok(order),
            _ => Err(Error::new(format!("order {order} is outside the range 1 to {MAX_ORDER}"))),
        };
        self.place = match (self.place, declared_count(line), section_order(line)) {
            _ if line.trim_ascii().first().is_none_or(|&first| first == b'#') => self.place,
            (Place::Mark | Place::Header, Some((order, count)), _) => {
                if count > 0 {
                    self.declared.resize(self.declared.len().max(check(order)?), 0);
                    self.declared[order - 1] = self.declared[order - 1].saturating_add(count);
                }
                Place::Header
            }
            (Place::Mark | Place::Header | Place::Section(_), _, Some(order)) => Place::Section(check(order)?),
            (Place::Prose | Place::Mark, ..) if is_data_mark(line) => Place::Mark,
            (Place::Prose | Place::Mark, ..) => Place::Prose,
            _ if is_end_mark(line) => {
                self.models += 1;
                Place::Prose
            }
            _ => {
                return Err(Error::new(format!(
                    "expected a mark such as \\1-grams: or \\end\\, found {}",
                    excerpt(line)
                )));
            }
        };
        Ok(())
    }

    pub(crate) fn finish(&self) -> Result<()> {
        match self.place {
            Place::Prose | Place::Mark if self.models > 0 => Ok(()),
            Place::Prose => Err(Error::new("not an ARPA model: no \\data\\ line is followed by n-gram counts")),
            _ => Err(Error::new("the model is truncated: it ends without \\end\\").help("copy or download it again")),
        }
    }
}

/// The start of the next line that begins with a backslash, or the end of the text. No row does.
fn next_mark(text: &[u8], start: usize) -> usize {
    let line_start = |backslash: usize| {
        let before = text[..backslash].iter().rposition(|byte| !matches!(byte, b' ' | b'\t' | b'\r'));
        before.map_or(Some(0), |before| (text[before] == b'\n').then_some(before + 1))
    };
    memchr::memchr_iter(b'\\', &text[start..]).find_map(|offset| line_start(start + offset)).unwrap_or(text.len())
}
