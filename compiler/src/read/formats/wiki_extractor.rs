//! The output of WikiExtractor: the plain text of each article, between a line `<doc id="…" url="…" title="…">` and a
//! line `</doc>`. The text has `&`, `<` and `>` escaped as in HTML.

use std::borrow::Cow;

use memchr::memmem;

use crate::error::{Error, Result, excerpt};
use crate::options::Format;
use crate::read::chunks::ChunkSender;
use crate::read::cutting::{Block, Cutter, cut_stream};
use crate::read::lines::lines;
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::sample::{HALF, Sample};
use crate::read::sources::Source;

/// The HTML entities to unescape. `&amp;` is last, so that nothing is unescaped twice.
const ESCAPES: [(&str, &str); 3] = [("&lt;", "<"), ("&gt;", ">"), ("&amp;", "&")];

#[derive(Debug)]
struct WikiExtractor;

fn is_start_tag(line: &[u8]) -> bool {
    let has = |attribute: &str| memmem::find(line, attribute.as_bytes()).is_some();
    line.starts_with(b"<doc id=\"") && line.trim_ascii_end().ends_with(b">") && has(" url=\"") && has(" title=\"")
}

fn is_end_tag(line: &[u8]) -> bool {
    line.trim_ascii() == b"</doc>"
}

pub(super) fn recognise(sample: &Sample) -> Recognised {
    // The vertical files of corpus tools start alike, but go on with paragraph tags and columns.
    let is_vertical = sample.share(|line| line.contains(&b'\t')) >= HALF
        || sample.lines.iter().take(3).any(|line| matches!(line.trim_ascii(), b"<p>" | b"<s>"));
    let is_wanted = sample.reading.format == Format::Auto || sample.reading.columns.text.is_some();
    Ok((is_start_tag(sample.lines[0]) && !is_vertical && is_wanted).then(|| Box::new(WikiExtractor) as _))
}

/// Marks each complete WikiExtractor article in a block of text as a record. Returns the number of bytes consumed.
fn cut_block(block: &mut Block) -> Result<usize> {
    let text = block.whole_lines();
    let mut used = 0;
    let mut body = None;
    let mut start = 0;
    for line in lines(text) {
        let end = line.end_in(text);
        match body {
            None if line.is_blank() => used = end,
            None if is_start_tag(line.text()) => body = Some(end),
            None => {
                let cause = format!("expected the <doc> tag of an article, found {}", excerpt(line.text()));
                return Err(block.error_at(start, Error::input(cause)));
            }
            Some(body_start) if is_end_tag(line.text()) => {
                block.add_record(body_start..start);
                body = None;
                used = end;
            }
            Some(_) if is_start_tag(line.text()) => return Err(block.error_at(used, truncated())),
            Some(_) => {}
        }
        start = end;
    }
    if block.is_last && body.is_some() { Err(block.error_at(used, truncated())) } else { Ok(used) }
}

fn truncated() -> Error {
    Error::input("the article is truncated: it has no </doc>").help("copy or extract the file again")
}

impl Cutter for WikiExtractor {
    fn cut(&mut self, source: &Source, out: &mut ChunkSender) -> Result<()> {
        cut_stream(source, out, cut_block)
    }
}

impl Parser for WikiExtractor {
    fn name(&self) -> &'static str {
        "text in WikiExtractor's articles"
    }

    fn columns(&self) -> Option<&str> {
        Some("their content")
    }

    fn content(&self) -> Content {
        Content::Text
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(Self)
    }

    fn document<'a>(&self, record: Record<'a>) -> Result<Option<Cow<'a, [u8]>>> {
        let text = record.line.text();
        if !text.contains(&b'&') {
            return Ok(Some(text.into()));
        }
        let escaped = String::from_utf8_lossy(text).into_owned();
        let plain = ESCAPES.iter().fold(escaped, |text, (escape, character)| text.replace(escape, character));
        Ok(Some(plain.into_bytes().into()))
    }
}
