//! Chunks of whole records, which can be parsed independently, and where they go.

use std::cell::OnceCell;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::lines::{Line, check_encoding, lines};
use crate::error::Result;

pub(super) const CHUNK: usize = 1 << 19;

/// Where a record starts in a shard.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    /// The index of the source.
    pub(crate) source: usize,
    pub(crate) line: u64,
}

/// What is parsed at once, and set aside if it is bad.
#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub(crate) line: Line<'a>,
    /// What the cutter knows of the record's surroundings. For ARPA, its order.
    pub(crate) section: usize,
}

/// Something odd in a source. It is kept with the staged shard, so that each build that uses that says it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Warning {
    /// The index of the source.
    pub(crate) source: usize,
    pub(crate) message: String,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    /// Each line is a record.
    Line,
    /// All is one record, which may have line breaks in it.
    Whole,
}

/// A stretch of a chunk's text.
pub(super) struct Run {
    pub(super) range: Range<usize>,
    pub(super) unit: Unit,
    pub(super) first_line: u64,
    pub(super) section: usize,
}

pub(crate) struct Chunk {
    text: Vec<u8>,
    runs: Vec<Run>,
    /// The index of the source in its shard.
    pub(crate) source: usize,
    /// The index of a record that was taken out.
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

    /// Nearly every chunk is valid as a whole, which is much quicker to check than each of its records.
    #[inline]
    pub(crate) fn check_encoding(&self, record: Record) -> Result<()> {
        let is_utf8 = *self.is_utf8.get_or_init(|| str::from_utf8(&self.text).is_ok());
        if is_utf8 { Ok(()) } else { check_encoding(record.line) }
    }
}

/// Where the chunks of a shard go.
pub(crate) struct Outlet<'a> {
    /// Takes the count of stored bytes as they are read.
    pub(crate) meter: &'a (dyn Fn(u64) + Sync),
    /// Returns false once no more are wanted.
    send: &'a mut dyn FnMut(Chunk) -> bool,
    is_open: bool,
    /// The index of the source that is being cut.
    source: usize,
    /// The latest chunk waits for the next, so that the last of a source can be looked at.
    latest: Option<Chunk>,
    pub(super) content: Xxh3,
    pub(super) warnings: Vec<Warning>,
}

impl<'a> Outlet<'a> {
    pub(super) fn new(meter: &'a (dyn Fn(u64) + Sync), send: &'a mut dyn FnMut(Chunk) -> bool) -> Self {
        Self { meter, send, is_open: true, source: 0, latest: None, content: Xxh3::new(), warnings: Vec::new() }
    }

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
        // No UTF-8 has this byte, so where the sources end is part of the hash.
        self.content.update(&[0xFF]);
        self.source += 1;
    }
}

/// Gathers records that are not stretches of a source's text.
#[derive(Default)]
pub(crate) struct RecordBuffer {
    /// The records so far, and then the start of the next.
    pub(crate) text: Vec<u8>,
    runs: Vec<Run>,
}

impl RecordBuffer {
    pub(crate) fn end_record(&mut self, line: u64, section: usize) {
        let start = self.runs.last().map_or(0, |run| run.range.end + 1);
        self.runs.push(Run { range: start..self.text.len(), unit: Unit::Whole, first_line: line, section });
        self.text.push(b'\n');
    }

    pub(crate) fn send_if_full(&mut self, out: &mut Outlet) {
        if self.text.len() >= CHUNK {
            self.send(out);
        }
    }

    pub(crate) fn send(&mut self, out: &mut Outlet) {
        let Self { text, runs } = std::mem::take(self);
        out.add(text, runs);
    }
}
