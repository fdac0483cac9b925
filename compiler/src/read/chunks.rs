//! Chunks of whole records, which can be parsed independently, and the sender that passes them to the parsers.

use std::cell::OnceCell;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::lines::{Line, check_encoding, lines};
use crate::error::Result;

/// The target size in bytes of a chunk, the batch of input records that one thread parses at a time.
pub(super) const CHUNK: usize = 1 << 19;

/// Where an input record starts: in which file of a shard (a group of input files read together), and on which line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    /// The index of the record's input file among the files of its shard.
    pub(crate) source: usize,
    pub(crate) line: u64,
}

/// The unit of input that is parsed at once, and skipped as a whole if it is bad.
#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub(crate) line: Line<'a>,
    /// The section of the input file that this record is in, as set when the file was split into records. For ARPA,
    /// this is the n-gram order.
    pub(crate) section: usize,
}

/// A warning about an input file. It is cached with the file's parsed data (the staged shard), so that every build that
/// reuses that data repeats it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Warning {
    /// The index of the input file that the warning is about, among the files of its shard.
    pub(crate) source: usize,
    pub(crate) message: String,
}

/// How a range of input text divides into records: one per line, or one in all.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    /// Each line is a record.
    Line,
    /// The whole range of text is one record, which may contain line breaks.
    Whole,
}

/// A byte range in a chunk of input that holds one or more records of the same file section, such as one ARPA order.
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
    /// The index of the input file that this chunk was cut from, among the files of its shard.
    pub(crate) source: usize,
    /// The index of the record that was moved out of this chunk by `take_record`, if any. Iteration skips it.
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

    /// Removes the record at `index` from this chunk of input, and returns a new chunk that holds only that record.
    pub(super) fn take_record(&mut self, index: usize) -> Self {
        let mut alone = RecordBuffer::default();
        if let Some((position, record)) = self.records().nth(index) {
            alone.text.extend_from_slice(record.line.text());
            alone.end_record(position.line, record.section);
        }
        self.taken = Some(index);
        Self::new(alone.text, alone.runs, self.source)
    }

    /// Fails if a record of this chunk of input is not valid UTF-8. The whole chunk is validated first, since that
    /// nearly always succeeds and is much faster than validating each record.
    #[inline]
    pub(crate) fn check_encoding(&self, record: Record) -> Result<()> {
        let is_utf8 = *self.is_utf8.get_or_init(|| str::from_utf8(&self.text).is_ok());
        if is_utf8 { Ok(()) } else { check_encoding(record.line) }
    }
}

/// Passes chunks of input records to the callback that parses them, while hashing their text and collecting warnings.
pub(crate) struct ChunkSender<'a> {
    /// The progress callback, which is told how many bytes of an input file, before decompression, each read consumed.
    pub(crate) meter: &'a (dyn Fn(u64) + Sync),
    /// The callback that receives each chunk of input records. It returns `false` to stop the reading.
    send: &'a mut dyn FnMut(Chunk) -> bool,
    is_open: bool,
    /// The index, within its shard, of the input file that is being split into chunks.
    source: usize,
    /// The newest chunk of records, not yet sent. It is held until the next one arrives, so that a file's last chunk
    /// can be checked for a totals row.
    latest: Option<Chunk>,
    pub(super) content: Xxh3,
    pub(super) warnings: Vec<Warning>,
}

impl<'a> ChunkSender<'a> {
    pub(super) fn new(meter: &'a (dyn Fn(u64) + Sync), send: &'a mut dyn FnMut(Chunk) -> bool) -> Self {
        Self { meter, send, is_open: true, source: 0, latest: None, content: Xxh3::new(), warnings: Vec::new() }
    }

    /// Returns whether the callback that parses the input still wants more chunks of it.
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

/// Collects records that are not slices of an input file's text, such as decoded Parquet rows, into chunks for parsing.
#[derive(Default)]
pub(crate) struct RecordBuffer {
    /// The bytes of the records buffered so far, each ending in LF, followed by the start of the record being written.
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
