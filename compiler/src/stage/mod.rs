//! Parses shards into staged Parquet.
//!
//! A reader thread cuts a shard into chunks. Parser threads take them from a bounded channel, and each
//! feeds Arrow batches through another to its own Parquet writer. A parser numbers words by itself, so
//! threads share nothing; it starts a new part when its vocabulary outgrows its share of memory.

mod part;
mod record;
mod rejects;
mod rows;
mod shelf;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::{self, ScopedJoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};
use gramstore_schemas::descriptor::{Input, hex};
pub(crate) use gramstore_schemas::staging::Table;
pub(crate) use part::{Part, id_properties, read_batches};
use rayon::prelude::*;
pub(crate) use record::Staged;
pub(crate) use rejects::{Allowance, Rejects, gather_rejects};
pub(crate) use rows::{Rows, Tally};
use shelf::Mark;
pub(crate) use shelf::Shelf;

use crate::error::{Error, Result, grouped};
use crate::input::{Shard, Syntax};
use crate::options::{Progress, Reading, ShardDone};
use crate::parse::chunks::{self, Chunk};
use crate::parse::{check_encoding, lines, parse_line};

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Content {
    Weights,
    Counts,
    Text,
}

impl Content {
    pub(crate) fn of(syntax: &Syntax) -> Self {
        match syntax {
            Syntax::Arpa | Syntax::ArpaPiece => Self::Weights,
            Syntax::Text => Self::Text,
            Syntax::Counts { .. } | Syntax::Table { .. } | Syntax::Books => Self::Counts,
        }
    }
}

pub(crate) struct Stager<'a> {
    pub(crate) reading: &'a Reading,
    pub(crate) folder: &'a Path,
    /// Takes each shard as soon as it is staged, so that a build that stops has not parsed it in vain.
    pub(crate) shelf: Option<&'a Shelf>,
    pub(crate) memory: usize,
    pub(crate) allowance: Allowance,
    pub(crate) progress: &'a dyn Progress,
}

/// An error with its source and line, so that the earliest can be reported whichever thread met it.
type Placed = ((usize, u64), Error);

fn join<T>(thread: ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl Stager<'_> {
    /// The staged form of each shard: the `recalled` one if its files are whole, and else a new one.
    pub(crate) fn stage_all(&self, shards: &[Shard], recalled: Vec<Option<Staged>>) -> Result<Vec<Staged>> {
        let mut staged: Vec<_> = recalled.into_par_iter().map(|staged| staged.filter(Staged::is_whole)).collect();
        for slot in &mut staged {
            // Parsing a shard with too many bad lines again gives the error its place.
            slot.take_if(|staged| !self.allowance.take(staged.tally.bad_lines));
            slot.iter().for_each(|staged| self.progress.shard_done(ShardDone::of(staged, true)));
        }
        let missing: Vec<usize> = (0..shards.len()).filter(|&number| staged[number].is_none()).collect();
        if !missing.is_empty() {
            self.parse_all(shards, missing)?.into_iter().for_each(|(number, new)| staged[number] = new);
        }
        Ok(staged.into_iter().flatten().collect())
    }

    fn parse_all(&self, shards: &[Shard], mut largest_first: Vec<usize>) -> Result<Vec<(usize, Option<Staged>)>> {
        let threads = rayon::current_num_threads();
        let total = largest_first.iter().map(|&number| shards[number].bytes()).sum::<u64>();
        self.progress.step("parsing", Some(total));
        largest_first.sort_by_key(|&number| std::cmp::Reverse(shards[number].bytes()));
        let (next, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
        let lane = || {
            let numbers = std::iter::from_fn(|| largest_first.get(next.fetch_add(1, Ordering::Relaxed)));
            let stage = |&number: &usize| {
                // A shard gets parsers in proportion to its size. That of a pipe is unknown.
                let bytes = shards[number].bytes();
                let parsers =
                    if bytes == 0 { threads } else { (threads as f64 * bytes as f64 / total as f64).ceil() as usize };
                let staged = self.stage(
                    &shards[number],
                    self.folder.join(format!("shard-{number}")),
                    parsers,
                    self.memory / (4 * threads),
                    &failed,
                );
                failed.fetch_or(staged.is_err(), Ordering::Relaxed);
                (number, staged)
            };
            numbers.take_while(|_| !failed.load(Ordering::Relaxed)).map(stage).collect::<Vec<_>>()
        };
        let mut results: Vec<_> = thread::scope(|scope| {
            let lanes: Vec<_> = (0..threads.min(largest_first.len())).map(|_| scope.spawn(lane)).collect();
            lanes.into_iter().flat_map(join).collect()
        });
        results.sort_by_key(|&(number, _)| number);
        results.into_iter().map(|(number, staged)| Ok((number, staged?))).collect()
    }

    /// `None` if it stopped because another shard failed.
    fn stage(
        &self,
        shard: &Shard,
        folder: PathBuf,
        parsers: usize,
        vocabulary_memory: usize,
        failed: &AtomicBool,
    ) -> Result<Option<Staged>> {
        std::fs::create_dir(&folder)?;
        let content = Content::of(&shard.syntax);
        let rejects = &Rejects::new(record::rejected_in(&folder), &self.allowance);
        let has_given_up = AtomicBool::new(false);
        let (summary, outcomes, mark) = thread::scope(|scope| {
            let mark = scope.spawn(|| Mark::of(shard, self.reading, &has_given_up));
            let (chunk_sender, chunks) = bounded(2 * parsers);
            let spawn = |parser: usize| {
                let ((batch_sender, batches), chunks, folder) = (bounded(4), chunks.clone(), &folder);
                let parse =
                    move || self.parse(shard, Rows::new(content), vocabulary_memory, rejects, chunks, batch_sender);
                let stop_all = move || failed.store(true, Ordering::Relaxed);
                let write = move || part::write_parts(folder, parser, content, batches).inspect_err(|_| stop_all());
                (scope.spawn(move || parse().inspect_err(|_| stop_all())), scope.spawn(write))
            };
            let workers: Vec<_> = (0..parsers).map(spawn).collect();
            drop(chunks);
            let send = move |chunk| !failed.load(Ordering::Relaxed) && chunk_sender.send(chunk).is_ok();
            let summary = chunks::read(shard, &|bytes| self.progress.advance(bytes), send);
            let outcomes: Vec<_> = workers.into_iter().map(|(parser, writer)| (join(parser), join(writer))).collect();
            // An error in the first line must not wait for the hash of a huge file.
            has_given_up.store(!matches!(summary, Ok(Some(_))), Ordering::Relaxed);
            (summary, outcomes, join(mark))
        });

        // A cut file ends in a cut line, and the cut is the cause to report.
        let summary = summary?;
        let (mut parts, mut tally, mut errors) = (Vec::new(), Tally::default(), Vec::new());
        for (parsed, written) in outcomes {
            parts.extend(written?);
            match parsed {
                Ok(more) => tally = tally.add(more),
                Err(error) => errors.push(error),
            }
        }
        if let Some((_, error)) = errors.into_iter().min_by_key(|&(position, _)| position) {
            return Err(error);
        }
        let Some(mut summary) = summary else { return Ok(None) };
        let rows = parts.iter().map(Part::total_rows).sum();
        check_promise(shard, rows + tally.zero_counts + tally.bad_lines)?;

        let Reading { tokenize, years, keep_tags, .. } = self.reading;
        summary.content.update(format!("{} {tokenize} {years:?} {keep_tags}", shard.syntax.describe()).as_bytes());
        let input = Input {
            name: shard.name(),
            format: shard.syntax.describe().to_owned(),
            staged: hex(summary.content.digest128()),
            rows,
        };
        rejects.flush()?;
        let (staged, mark) = (Staged::record(input, folder, parts, summary.declared, tally)?, mark?);
        self.progress.shard_done(ShardDone::of(&staged, false));
        match self.shelf {
            Some(shelf) => shelf.add(staged, mark.as_ref()).map(Some),
            None => Ok(mark.map_or(Ok(()), |mark| mark.write(&staged.folder)).map(|()| Some(staged))?),
        }
    }

    fn parse(
        &self,
        shard: &Shard,
        mut rows: Rows,
        vocabulary_memory: usize,
        rejects: &Rejects,
        chunks: Receiver<Chunk>,
        batches: Sender<(Table, arrow_array::RecordBatch)>,
    ) -> Result<Tally, Placed> {
        // A writer that has gone reports its own error, so a failed send needs none.
        let send = |rows: &mut Rows, ends_part: bool| {
            let taken = rows.take_batches(ends_part).map_err(|error| ((0, 0), error))?;
            taken.into_iter().for_each(|batch| drop(batches.send(batch)));
            Ok(())
        };
        for chunk in chunks {
            parse_chunk(shard, self.reading, &chunk, &mut rows, rejects)?;
            // An Arrow string column holds less than 2 GiB.
            let ends_part = rows.vocabulary_memory() > vocabulary_memory.min(1 << 30);
            send(&mut rows, ends_part)?;
        }
        send(&mut rows, true).map(|()| rows.tally)
    }
}

pub(crate) fn parse_chunk(
    shard: &Shard,
    reading: &Reading,
    chunk: &Chunk,
    rows: &mut Rows,
    rejects: &Rejects,
) -> Result<(), Placed> {
    let is_valid = str::from_utf8(chunk.text()).is_ok();
    for (line, number) in lines(chunk.text()).zip(chunk.first_line..) {
        let checked = if is_valid { Ok(()) } else { check_encoding(line) };
        if let Err(cause) = checked.and_then(|()| parse_line(&shard.syntax, reading, chunk.order, line, rows)) {
            rows.abandon_row();
            rows.tally.bad_lines += 1;
            rejects
                .set_aside(shard, (chunk.source, number), line.text(), cause)
                .map_err(|error| ((chunk.source, number), error))?;
        }
    }
    Ok(())
}

fn check_promise(shard: &Shard, rows: u64) -> Result<()> {
    match shard.syntax {
        Syntax::Counts { promised_rows: Some(promised) } if rows != promised => {
            let cause = if rows < promised { "the file is truncated" } else { "the file has too many rows" };
            let error = Error::new(format!(
                "{cause}: its first line promises {}, and it has {}",
                grouped(promised),
                grouped(rows)
            ));
            Err(error.at(shard.name()).help("if the rows are right, remove the first line"))
        }
        _ => Ok(()),
    }
}
