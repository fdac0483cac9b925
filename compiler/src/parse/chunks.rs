//! Cuts a shard into chunks of whole lines that can be parsed independently.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use xxhash_rust::xxh3::Xxh3;

use super::arpa::Outline;
use super::lines;
use crate::error::{Error, Result, grouped};
use crate::input::{Shard, Syntax};

const CHUNK: usize = 1 << 19;
const LONGEST_LINE: usize = 256 << 20;

pub(crate) struct Chunk {
    text: Arc<Vec<u8>>,
    range: Range<usize>,
    /// The index of the source in its shard.
    pub(crate) source: usize,
    pub(crate) first_line: u64,
    /// For ARPA, the order of the section.
    pub(crate) order: usize,
}

impl Chunk {
    pub(crate) fn text(&self) -> &[u8] {
        &self.text[self.range.clone()]
    }
}

pub(crate) fn place(name: &str, line: u64) -> String {
    format!("{name}, line {}", grouped(line))
}

fn count_lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}

/// Reads whole lines.
struct Blocks<'a> {
    stream: &'a mut dyn Read,
    carried: Vec<u8>,
    /// Whether lines end in CR alone, which the first block decides.
    ends_in_cr: Option<bool>,
}

impl Blocks<'_> {
    /// Empty at the end of the stream, and `None` for a line that is too long.
    fn next(&mut self) -> std::io::Result<Option<Vec<u8>>> {
        let mut block = std::mem::take(&mut self.carried);
        while block.len() <= LONGEST_LINE {
            let start = block.len();
            block.reserve(CHUNK);
            let read = self.stream.take(CHUNK as u64).read_to_end(&mut block)?;
            let new = &mut block[start..];
            if *self.ends_in_cr.get_or_insert_with(|| !new.contains(&b'\n') && new.trim_ascii_end().contains(&b'\r')) {
                new.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
            }
            if read < CHUNK {
                return Ok(Some(block));
            }
            if let Some(last) = memchr::memrchr(b'\n', new) {
                self.carried = block.split_off(start + last + 1);
                return Ok(Some(block));
            }
        }
        Ok(None)
    }
}

/// What reading a whole shard found out.
pub(crate) struct Summary {
    pub(crate) content: Xxh3,
    pub(crate) declared: Vec<u64>,
}

/// Sends the chunks of a shard until `send` returns false.
pub(crate) fn read(
    shard: &Shard,
    meter: &(dyn Fn(u64) + Sync),
    mut send: impl FnMut(Chunk) -> bool,
) -> Result<Option<Summary>> {
    let (mut content, mut outline) = (Xxh3::new(), Outline::default());
    let mut header_lines = match shard.syntax {
        Syntax::Table { lines_above, .. } => lines_above + 1,
        Syntax::Counts { promised_rows: Some(_) } => 1,
        _ => 0,
    };
    for (index, source) in shard.sources.iter().enumerate() {
        let is_wanted = source.read(meter, |stream| {
            let (mut blocks, mut line) = (Blocks { stream, carried: Vec::new(), ends_in_cr: None }, 1);
            loop {
                let block = blocks.next().map_err(|error| Error::reading(&place(&source.name, line), error))?;
                let too_long = || {
                    Error::new(format!("the line is longer than {} MiB", LONGEST_LINE >> 20))
                        .at(place(&source.name, line))
                };
                let text = Arc::new(block.ok_or_else(too_long)?);
                if text.is_empty() {
                    return Ok(true);
                }
                content.update(&text);
                let runs = if shard.syntax == Syntax::Arpa {
                    outline
                        .split(&text)
                        .map_err(|(start, error)| error.at(place(&source.name, line + count_lines(&text[..start]))))?
                } else {
                    let header = lines(&text)
                        .filter(|line| line.fields().next().is_some())
                        .take(header_lines)
                        .inspect(|_| header_lines -= 1)
                        .last();
                    vec![(header.map_or(0, |header| text.len() - header.tail.len() + header.len)..text.len(), 0)]
                };
                let mut counted = 0;
                for (range, order) in runs {
                    line += count_lines(&text[std::mem::replace(&mut counted, range.start)..range.start]);
                    if !send(Chunk { text: Arc::clone(&text), range, source: index, first_line: line, order }) {
                        return Ok(false);
                    }
                }
                line += count_lines(&text[counted..]);
            }
        })?;
        if !is_wanted {
            return Ok(None);
        }
    }
    if shard.syntax == Syntax::Arpa {
        outline.finish().map_err(|error| error.at(shard.name()))?;
    }
    Ok(Some(Summary { content, declared: outline.declared }))
}
