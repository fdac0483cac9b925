//! Common Crawl's WET files: WARC records, of which those of the type `conversion` hold the text of a page.
//!
//! A record is a line `WARC/1.0`, header lines, a blank line, and as many bytes as its `Content-Length` says.

use std::borrow::Cow;

use crate::error::{Error, Result, excerpt};
use crate::options::Format;
use crate::read::chunks::ChunkSender;
use crate::read::cutting::{Block, Cutter, cut_stream};
use crate::read::lines::lines;
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::sample::Sample;
use crate::read::sources::Source;

const START: &[u8] = b"WARC/";

#[derive(Debug)]
struct Wet;

pub(super) fn recognise(sample: &Sample) -> Recognised {
    let is_header = |line: &&[u8]| field(line, "warc-type").is_some();
    let is_warc = sample.lines[0].starts_with(START) && sample.lines.iter().any(is_header);
    let is_wanted = sample.reading.format == Format::Auto || sample.reading.columns.text.is_some();
    Ok((is_warc && is_wanted).then(|| Box::new(Wet) as _))
}

/// Returns the value of a WARC header line `Name: value` if it has the wanted name, ignoring case.
fn field<'a>(line: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let colon = memchr::memchr(b':', line)?;
    line[..colon].eq_ignore_ascii_case(name.as_bytes()).then(|| line[colon + 1..].trim_ascii())
}

struct Header {
    /// The length of a WARC record's header in bytes, including the blank line that ends it.
    len: usize,
    body_len: usize,
    has_text: bool,
}

/// Parses the WARC header at the start of `text`. `None` if it continues beyond the text.
fn read_header(text: &[u8]) -> Result<Option<Header>> {
    let mut body_len = None;
    let mut has_text = false;
    if !START.starts_with(&text[..text.len().min(START.len())]) {
        let error = Error::input(format!("expected the start of a WARC record, found {}", excerpt(text)));
        return Err(error.help("the length of the record before it is wrong; copy or download the file again"));
    }
    let whole_lines = &text[..memchr::memrchr(b'\n', text).map_or(0, |end| end + 1)];
    for line in lines(whole_lines) {
        if line.is_blank() {
            let body_len = body_len.ok_or_else(|| Error::input("the WARC record has no valid Content-Length"))?;
            return Ok(Some(Header { len: line.end_in(whole_lines), body_len, has_text }));
        }
        if let Some(value) = field(line.text(), "content-length") {
            body_len = str::from_utf8(value).ok().and_then(|value| value.parse().ok());
        }
        match field(line.text(), "warc-type") {
            Some(b"conversion") => has_text = true,
            Some(b"response" | b"request" | b"resource") => {
                let error = Error::input("this is a WARC file of whole pages, and not a WET file of their text");
                return Err(error.help("give the WET files of the crawl, or extract the text first"));
            }
            _ => {}
        }
    }
    Ok(None)
}

fn cut_block(block: &mut Block) -> Result<usize> {
    let text = block.text;
    let mut start = 0;
    loop {
        start = text.len() - text[start..].trim_ascii_start().len();
        if start == text.len() {
            return Ok(start);
        }
        let header = read_header(&text[start..]).map_err(|error| block.error_at(start, error))?;
        let is_whole = |header: &Header| header.body_len <= text.len() - start - header.len;
        let Some(header) = header.filter(is_whole) else { break };
        let body = start + header.len;
        start = body + header.body_len;
        if header.has_text {
            block.add_record(body..start);
        }
    }
    if block.is_last {
        let error =
            Error::input("the file is truncated: it ends within a WARC record").help("copy or download it again");
        return Err(block.error_at(start, error));
    }
    Ok(start)
}

impl Cutter for Wet {
    fn cut(&mut self, source: &Source, out: &mut ChunkSender) -> Result<()> {
        cut_stream(source, out, cut_block)
    }
}

impl Parser for Wet {
    fn name(&self) -> &'static str {
        "text in WARC records"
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
        Ok(Some(record.line.text().into()))
    }
}
