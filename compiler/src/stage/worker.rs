//! One parser thread of a shard, and the thread that writes its output.

use std::path::Path;
use std::sync::Mutex;
use std::thread;

use arrow_array::RecordBatch;
use crossbeam_channel::{Sender, bounded};
use gramstore_schemas::staging::Table;
use gramstore_segments::CancellationToken;

use super::batches::Batches;
use super::part::{Part, write_parts};
use super::rejects::Rejects;
use crate::error::Error;
use crate::options::{Reading, Rules};
use crate::read::{Chunk, Position, Rows, Shard, Tally};
use crate::workspace::join;

/// The number of Arrow batches that may be queued between a parser thread and its Parquet writer.
const QUEUED_BATCHES: usize = 4;
/// The vocabulary size at which a parser thread starts a new vocabulary regardless of the memory budget, since an Arrow
/// string column holds less than 2 GiB.
const MAX_VOCABULARY_BYTES: usize = 1 << 30;

/// A parse error with its position in the input, so that the earliest can be reported whichever thread met it.
pub(crate) struct PositionedError {
    pub(super) position: Position,
    pub(super) error: Error,
}

/// Gives an error that belongs to no input line the earliest position, so that it is reported before any that does.
impl From<Error> for PositionedError {
    fn from(error: Error) -> Self {
        Self { position: Position::default(), error }
    }
}

/// The state that all parsers of a shard share.
pub(super) struct Workers<'a> {
    pub(super) shard: &'a Shard,
    pub(super) reading: &'a Reading,
    pub(super) folder: &'a Path,
    pub(super) rejects: Rejects<'a>,
    /// The memory, in bytes, that a parser thread's vocabulary may reach before the thread writes it out and starts a
    /// new one.
    pub(super) vocabulary_memory: usize,
    /// The parsing statistics, such as the number of bad lines, of each input file in the shard.
    pub(super) tallies: Mutex<Vec<Tally>>,
    /// The token that stops the parsing of all shards. The first parser or writer thread that fails cancels it.
    pub(super) cancellation: &'a CancellationToken,
}

impl Workers<'_> {
    /// Parses the input `chunks` while a second thread writes the rows to Parquet, and returns the written parts. This
    /// parser's number goes in their file names.
    pub(super) fn run(
        &self,
        number: usize,
        chunks: impl IntoIterator<Item = Chunk>,
    ) -> Result<Vec<Part>, PositionedError> {
        let (sender, batches) = bounded(QUEUED_BATCHES);
        thread::scope(|scope| {
            let writer =
                scope.spawn(|| self.stop_all_on_error(write_parts(self.folder, number, self.shard.content(), batches)));
            let parsed = self.stop_all_on_error(self.parse(chunks, sender));
            let parts = join(writer)?;
            parsed.map(|()| parts)
        })
    }

    fn stop_all_on_error<T, E>(&self, result: Result<T, E>) -> Result<T, E> {
        result.inspect_err(|_| self.cancellation.cancel())
    }

    fn parse(
        &self,
        chunks: impl IntoIterator<Item = Chunk>,
        writer: Sender<(Table, RecordBatch)>,
    ) -> Result<(), PositionedError> {
        let send = |batches: Vec<(Table, RecordBatch)>| {
            for batch in batches {
                // If the writer has exited, it reports its own error.
                let _ = writer.send(batch);
            }
        };
        let mut batches = Batches::new(self.shard.content());
        for chunk in chunks {
            let tally = parse_chunk(self.shard, self.reading, &chunk, &mut batches, &self.rejects)?;
            self.tallies.lock().expect("no holder panics")[chunk.source] += tally;
            let ends_part = batches.vocabulary_memory() > self.vocabulary_memory.min(MAX_VOCABULARY_BYTES);
            send(if ends_part { batches.take_all()? } else { batches.take_full()? });
        }
        send(batches.take_all()?);
        Ok(())
    }
}

/// Parses the records of one chunk of input into Arrow batches, logs its bad lines, and returns the chunk's statistics.
pub(crate) fn parse_chunk(
    shard: &Shard,
    reading: &Reading,
    chunk: &Chunk,
    batches: &mut Batches,
    rejects: &Rejects,
) -> Result<Tally, PositionedError> {
    let parser = &shard.members[chunk.source].parser;
    let mut rows = Rows::new(batches, reading);
    chunk.records().try_for_each(|(position, record)| {
        let is_text = if reading.rules == Rules::Kenlm { Ok(()) } else { chunk.check_encoding(record) };
        let parsed = is_text.and_then(|()| parser.parse(record, reading, &mut rows));
        let Err(cause) = parsed else { return Ok(()) };
        rows.abandon_row();
        rows.tally.bad_lines += 1;
        rejects
            .set_aside(shard, position, record.line.text(), cause)
            .map_err(|error| PositionedError { position, error })
    })?;
    Ok(rows.finish())
}
