//! Chunks of whole records, which can be parsed independently, and the sender that passes them to the parsers.

use std::cell::OnceCell;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::lines::{Line, check_encoding, lines};
use crate::error::Result;

/// The target size of a chunk, in bytes.
pub(super) const CHUNK: usize = 1 << 19;

/// Where a record starts in a shard.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    /// The index of the source in its shard.
    pub(crate) source: usize,
    pub(crate) line: u64,
}

/// The unit of input that is parsed at once, and skipped as a whole if it is bad.
#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub(crate) line: Line<'a>,
    /// The section of the source that the record is in, as set by the cutter. For ARPA, this is the n-gram order.
    pub(crate) section: usize,
}

/// A warning about a source. It is saved with the staged shard, so that every build that reuses the shard repeats it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Warning {
    /// The index of the source in its shard.
    pub(crate) source: usize,
    pub(crate) message: String,
}

/// How the text of a [`Run`] divides into records.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    /// Each line is a record.
    Line,
    /// The whole run is one record, which may contain line breaks.
    Whole,
}

/// A byte range of a chunk's text that holds one or more records of the same section.
pub(super) struct Run {
    pub(super) range: Range<usize>,
    pub(super) unit: Unit,
    pub(super) first_line: u64,
    pub(super) section: usize,
}

/// A piece of one source that consists of whole records, so that any thread can parse it.
pub(crate) struct Chunk {
    text: Vec<u8>,
    runs: Vec<Run>,
    /// The index of the source in its shard.
    pub(crate) source: usize,
    /// The index of the record that [`Self::take_record`] removed, if any.
    taken: Option<usize>,
    is_utf8: OnceCell<bool>,
}

impl Chunk {
    fn new(text: Vec<u8>, runs: Vec<Run>, source: usize) -> Self {
        Self { text, runs, source, taken: None, is_utf8: OnceCell::new() }
    }

    #[inline]
    pub(crate) fn records(&self) -> impl Iterator<Item = (Position, Record<'_>)> {
        let all = self.runs.iter().flat_map(|run| {
            let text = &self.text[run.range.clone()];
            let whole = (run.unit == Unit::Whole).then(|| Line::whole(text));
            let records = lines(if whole.is_some() { &[] } else { text }).chain(whole).zip(run.first_line..);
            records.map(|(line, number)| {
                (Position { source: self.source, line: number }, Record { line, section: run.section })
            })
        });
        all.enumerate().filter(|(index, _)| Some(*index) != self.taken).map(|(_, record)| record)
    }

    /// Moves one record into a chunk of its own.
    pub(super) fn take_record(&mut self, index: usize) -> Self {
        let mut alone = RecordBuffer::default();
        if let Some((position, record)) = self.records().nth(index) {
            alone.text.extend_from_slice(record.line.text());
            alone.end_record(position.line, record.section);
        }
        self.taken = Some(index);
        Self::new(alone.text, alone.runs, self.source)
    }

    /// Fails if `record` is not valid UTF-8. The whole chunk is validated first, since that nearly always succeeds and
    /// is much faster than validating each record.
    #[inline]
    pub(crate) fn check_encoding(&self, record: Record) -> Result<()> {
        let is_utf8 = *self.is_utf8.get_or_init(|| str::from_utf8(&self.text).is_ok());
        if is_utf8 { Ok(()) } else { check_encoding(record.line) }
    }
}

/// Passes the chunks of a shard to a callback, while hashing their content and collecting warnings.
pub(crate) struct ChunkSender<'a> {
    /// The progress callback, which is called with the number of stored bytes as they are read.
    pub(crate) meter: &'a (dyn Fn(u64) + Sync),
    /// The callback that receives each chunk. It returns `false` to stop the reading.
    send: &'a mut dyn FnMut(Chunk) -> bool,
    is_open: bool,
    /// The index of the source that is being cut.
    source: usize,
    /// The latest chunk. It is held until the next one arrives, so that a source's last chunk can be inspected.
    latest: Option<Chunk>,
    pub(super) content: Xxh3,
    pub(super) warnings: Vec<Warning>,
}

impl<'a> ChunkSender<'a> {
    pub(super) fn new(meter: &'a (dyn Fn(u64) + Sync), send: &'a mut dyn FnMut(Chunk) -> bool) -> Self {
        Self { meter, send, is_open: true, source: 0, latest: None, content: Xxh3::new(), warnings: Vec::new() }
    }

    /// Returns whether the receiver still wants chunks.
    pub(crate) fn is_open(&self) -> bool {
        self.is_open
    }

    pub(crate) fn warn(&mut self, message: String) {
        self.warnings.push(Warning { source: self.source, message });
    }

    pub(super) fn add(&mut self, text: Vec<u8>, runs: Vec<Run>) {
        self.content.update(&text);
        if !runs.is_empty() {
            self.send_latest();
            self.latest = Some(Chunk::new(text, runs, self.source));
        }
    }

    fn send_latest(&mut self) {
        if let Some(chunk) = self.latest.take() {
            self.is_open = self.is_open && (self.send)(chunk);
        }
    }

    pub(super) fn last_chunk(&mut self) -> Option<&mut Chunk> {
        self.latest.as_mut()
    }

    pub(super) fn end_source(&mut self) {
        self.send_latest();
        // 0xFF never occurs in UTF-8, so it marks the boundaries between sources in the hash.
        self.content.update(&[0xFF]);
        self.source += 1;
    }
}

/// Builds chunks from records that are not slices of a source's text.
#[derive(Default)]
pub(crate) struct RecordBuffer {
    /// The finished records, followed by the start of the next one.
    pub(crate) text: Vec<u8>,
    runs: Vec<Run>,
}

impl RecordBuffer {
    pub(crate) fn end_record(&mut self, line: u64, section: usize) {
        let start = self.runs.last().map_or(0, |run| run.range.end + 1);
        self.runs.push(Run { range: start..self.text.len(), unit: Unit::Whole, first_line: line, section });
        self.text.push(b'\n');
    }

    pub(crate) fn send_if_full(&mut self, out: &mut ChunkSender) {
        if self.text.len() >= CHUNK {
            self.send(out);
        }
    }

    pub(crate) fn send(&mut self, out: &mut ChunkSender) {
        let Self { text, runs } = std::mem::take(self);
        out.add(text, runs);
    }
}
