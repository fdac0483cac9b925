//! Recognises and parses ARPA models: the marks (`\data\`, `\2-grams:`, `\end\`) that divide a file, and its rows.

use std::ops::Range;

use gramstore_segments::plain::grams::{MAX_ORDER, Weights};
use gramstore_segments::text::{BEGIN, END, Fields, UNKNOWN, canonical};

use crate::error::{Error, Result, excerpt};
use crate::options::{Format, Reading};
use crate::read::chunks::{ChunkSender, RecordBuffer};
use crate::read::cutting::{Block, Cutter, cut_stream};
use crate::read::lines::lines;
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::{NEARLY_ALL, Sample};
use crate::read::sources::Source;

#[derive(Debug)]
enum Arpa {
    Model,
    /// A later part of a split ARPA file: rows without a header, which continue the previous input file.
    Piece,
}

pub(super) fn recognise(sample: &Sample) -> Recognised {
    let mut after_data_mark = sample.all_lines().skip_while(|line| !is_data_mark(line));
    let has_header = is_data_mark(sample.lines[0]) || after_data_mark.any(|line| declared_count(line).is_some());
    let found = match sample.reading.format {
        Format::Auto | Format::Arpa if has_header => Arpa::Model,
        Format::Auto if sample.share(looks_like_body) >= NEARLY_ALL => Arpa::Piece,
        Format::Arpa if looks_like_body(sample.lines[0]) => Arpa::Piece,
        Format::Arpa => Arpa::Model,
        _ => return Ok(None),
    };
    Ok(Some(Box::new(found)))
}

pub(crate) fn is_data_mark(line: &[u8]) -> bool {
    line.trim_ascii().eq_ignore_ascii_case(b"\\data\\")
}

pub(crate) fn is_end_mark(line: &[u8]) -> bool {
    line.trim_ascii().eq_ignore_ascii_case(b"\\end\\")
}

/// Parses an ARPA header line such as `ngram 2=  17` into its order and its number of n-grams.
pub(crate) fn declared_count(line: &[u8]) -> Option<(usize, u64)> {
    let (order, count) = str::from_utf8(line).ok()?.trim().strip_prefix("ngram")?.split_once('=')?;
    // A script that adds to the count may have made it a float.
    let count = count
        .trim()
        .split_once('.')
        .filter(|(_, zeros)| zeros.bytes().all(|byte| byte == b'0'))
        .map_or(count, |(whole, _)| whole);
    Some((order.trim().parse().ok()?, count.trim().parse().ok()?))
}

/// Parses an ARPA section mark such as `\2-grams:` into its n-gram order.
pub(crate) fn section_order(line: &[u8]) -> Option<usize> {
    let mark = str::from_utf8(line).ok()?.trim().strip_prefix('\\')?;
    mark.trim_end_matches(':').trim_end().strip_suffix("-grams")?.trim().parse().ok()
}

/// Whether a line could be from the middle of an ARPA file: a row with a log probability, a mark or a header count.
fn looks_like_body(line: &[u8]) -> bool {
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
        _ => Err(Error::input(format!("expected a log10 weight, found {}", excerpt(field)))),
    }
}

impl Parser for Arpa {
    fn name(&self) -> &'static str {
        match self {
            Self::Model => "ARPA model",
            Self::Piece => "piece of an ARPA model",
        }
    }

    fn content(&self) -> Content {
        Content::Weights
    }

    fn is_continuation(&self) -> bool {
        matches!(self, Self::Piece)
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(SectionTracker::default())
    }

    fn parse(&self, record: Record, _: &Reading, rows: &mut Rows) -> Result<()> {
        let Record { line, section: order } = record;
        let mut fields = line.fields();
        let Some(logprob) = fields.next() else { return Ok(()) };
        let logprob = weight(logprob)?;
        let malformed = || {
            let found = excerpt(line.text());
            Error::input(format!("expected a log10 probability, {order} word(s) and perhaps a backoff, found {found}"))
        };
        for _ in 0..order {
            let word = fields.next_range().ok_or_else(malformed)?;
            rows.push_field(line, word)?;
        }
        let backoff = fields.next().map_or(Ok(0.0), weight).map_err(|_| malformed())?;
        if fields.next().is_some() {
            return Err(malformed());
        }
        rows.tally.positive_logprobs += u64::from(logprob > 0.0);
        rows.finish_gram(bytemuck::cast(Weights { logprob, backoff }))
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Prose,
    /// Just after a `\data\` line, which either starts the ARPA header or is only a mention in the free text before it.
    Mark,
    Header,
    Section(usize),
}

/// Splits an ARPA file into rows and labels each with the order of its section, so that any thread can parse it.
#[derive(Default)]
struct SectionTracker {
    place: State,
    models: usize,
    /// The number of n-grams that the ARPA headers declare for each order, starting with unigrams.
    declared: Vec<u64>,
    markers: Markers,
}

/// Removes duplicate unigram rows of `<s>`, `</s>` and `<unk>` from an ARPA model. Like KenLM, it keeps the first row
/// of `<s>` or `</s>`, and the last row of `<unk>`.
#[derive(Default)]
struct Markers {
    seen: Vec<&'static str>,
    /// The latest row of `<unk>` or `<UNK>` and its line number, deferred until the end of the unigrams.
    unknown: Option<(Vec<u8>, u64)>,
    /// The `<unk>` rows that were held back until the end of an ARPA unigram section, and can now be sent for parsing.
    ready: RecordBuffer,
    /// The special words (`<s>`, `</s>`, `<unk>`) whose duplicate unigram rows were dropped, each with that row's line.
    repeated: Vec<(&'static str, u64)>,
}

impl Markers {
    /// Marks the ARPA unigram rows in a byte range of the input as records to parse. Drops repeats of `<s>` and `</s>`,
    /// and holds back the row of `<unk>`, of which only the last counts.
    fn add_unigrams(&mut self, block: &mut Block, range: Range<usize>) {
        let text = &block.text[..range.end];
        let mut start = range.start;
        let mut line_start = range.start;
        for line in lines(&text[range.start..]) {
            let row = line_start..line.end_in(text);
            line_start = row.end;
            let Some(word) = line.fields().nth(1).filter(|word| word[0] == b'<') else { continue };
            let is_unknown = canonical(word) == UNKNOWN.as_bytes();
            let repeated = match [BEGIN, END].into_iter().find(|marker| marker.as_bytes() == word) {
                Some(marker) if self.seen.contains(&marker) => Some(marker),
                Some(marker) => {
                    self.seen.push(marker);
                    continue;
                }
                None if is_unknown => None,
                None => continue,
            };
            block.add_lines(start..row.start, 1);
            start = row.end;
            let number = block.line_at(row.start);
            match repeated {
                Some(marker) => self.repeated.push((marker, number)),
                None => {
                    let earlier = self.unknown.replace((line.text().to_vec(), number));
                    self.repeated.extend(earlier.map(|(_, number)| (UNKNOWN, number)));
                }
            }
        }
        block.add_lines(start..range.end, 1);
    }

    fn end_unigrams(&mut self) {
        self.seen.clear();
        if let Some((row, line)) = self.unknown.take() {
            self.ready.text.extend(row);
            self.ready.end_record(line, 1);
        }
    }
}

impl Cutter for SectionTracker {
    fn cut(&mut self, source: &Source, out: &mut ChunkSender) -> Result<()> {
        cut_stream(source, out, |block| self.cut_block(block))?;
        self.markers.ready.send(out);
        for (marker, line) in self.markers.repeated.drain(..) {
            // The header's count includes the dropped row, which must not be reported as a mismatch.
            if let Some(unigrams) = self.declared.first_mut() {
                *unigrams = unigrams.saturating_sub(1);
            }
            let row = if marker == UNKNOWN { "last" } else { "first" };
            out.warn(format!(
                "{marker} is listed twice; as in KenLM its {row} row counts, and line {line} is left out"
            ));
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<Vec<u64>> {
        match self.place {
            State::Prose | State::Mark if self.models > 0 => Ok(std::mem::take(&mut self.declared)),
            State::Prose => Err(Error::input("not an ARPA model: no \\data\\ line is followed by n-gram counts")),
            _ => Err(Error::input("the model is truncated: it ends without \\end\\").help("copy or download it again")),
        }
    }
}

impl SectionTracker {
    fn cut_block(&mut self, block: &mut Block) -> Result<usize> {
        let text = block.whole_lines();
        let mut start = 0;
        while start < text.len() {
            if let State::Section(order) = self.place {
                let mark = next_mark(text, start);
                match order {
                    1 => self.markers.add_unigrams(block, start..mark),
                    _ => block.add_lines(start..mark, order),
                }
                start = mark;
            }
            if let Some(line) = lines(&text[start..]).next() {
                self.read_mark(line.text()).map_err(|error| block.error_at(start, error))?;
                self.markers.end_unigrams();
                start = line.end_in(text);
            }
        }
        Ok(text.len())
    }

    fn read_mark(&mut self, line: &[u8]) -> Result<()> {
        let check = |order: usize| match order {
            1..=MAX_ORDER => Ok(order),
            _ => Err(Error::limit(format!("order {order} is outside the range 1 to {MAX_ORDER}"))),
        };
        self.place = match (self.place, declared_count(line), section_order(line)) {
            _ if line.trim_ascii().first().is_none_or(|&first| first == b'#') => self.place,
            (State::Mark | State::Header, Some((order, count)), _) => {
                if count > 0 || check(order).is_ok() {
                    let longest = self.declared.len().max(check(order)?);
                    self.declared.resize(longest, 0);
                    self.declared[order - 1] = self.declared[order - 1].saturating_add(count);
                }
                State::Header
            }
            (State::Mark | State::Header | State::Section(_), _, Some(order)) => State::Section(check(order)?),
            (State::Prose | State::Mark, ..) if is_data_mark(line) => State::Mark,
            (State::Prose | State::Mark, ..) => State::Prose,
            _ if is_end_mark(line) => {
                self.models += 1;
                State::Prose
            }
            _ => {
                return Err(Error::input(format!(
                    "expected a mark such as \\1-grams: or \\end\\, found {}",
                    excerpt(line)
                )));
            }
        };
        Ok(())
    }
}

/// Returns the offset of the next ARPA mark, such as `\2-grams:`, or else the end of the text. A mark is a line that
/// begins with a backslash, which no n-gram row does.
fn next_mark(text: &[u8], start: usize) -> usize {
    let line_start = |backslash: usize| {
        let before = text[..backslash].iter().rposition(|byte| !matches!(byte, b' ' | b'\t' | b'\r'));
        before.map_or(Some(0), |before| (text[before] == b'\n').then_some(before + 1))
    };
    memchr::memchr_iter(b'\\', &text[start..]).find_map(|offset| line_start(start + offset)).unwrap_or(text.len())
}
