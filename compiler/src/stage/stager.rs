//! Distributes the shards among threads for parsing, and records each finished shard.

use std::cmp::Reverse;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use crossbeam_channel::bounded;
use gramstore_schemas::descriptor::{Input, hex};
use gramstore_segments::CancellationToken;
use rayon::prelude::*;

use super::part::Part;
use super::record::{Staged, rejected_in};
use super::rejects::{BadLineBudget, Rejects};
use super::shard_cache::{Fingerprint, ShardCache};
use super::worker::{PositionedError, Workers};
use crate::error::{Error, Result, grouped};
use crate::options::Reading;
use crate::read::{Shard, Summary, Tally, Total, Warning};
use crate::workspace::{Workspace, join};

/// The vocabularies of all parser threads together may use the memory budget divided by this number.
const VOCABULARY_SHARE: usize = 4;
/// The number of input chunks that may be queued for each parser thread: one to take next, and one to spare.
const QUEUED_CHUNKS_PER_PARSER: usize = 2;

/// Parses the shards of a build into staged Parquet, in parallel.
pub(crate) struct Stager<'a> {
    workspace: &'a Workspace<'a>,
    reading: &'a Reading,
    folder: &'a Path,
    /// The cache that receives each shard as soon as it is staged, so that an interrupted build keeps its work.
    cache: Option<&'a ShardCache>,
    budget: BadLineBudget,
    /// The token that stops the parsing of all shards when one of them fails or the whole build is cancelled.
    cancellation: CancellationToken,
}

/// The result of parsing a whole input shard: its Parquet parts, its statistics and its cache keys.
struct Parsed {
    summary: Summary,
    parts: Vec<Part>,
    tally: Tally,
    /// The number of rows that were left out because they are a table's grand total rather than an n-gram.
    totals: u64,
    fingerprint: Option<Fingerprint>,
}

impl<'a> Stager<'a> {
    pub(crate) fn new(
        workspace: &'a Workspace<'a>,
        reading: &'a Reading,
        folder: &'a Path,
        cache: Option<&'a ShardCache>,
    ) -> Self {
        let budget = BadLineBudget::new(reading.max_bad_lines);
        Self { workspace, reading, folder, cache, budget, cancellation: workspace.scratch.stop().child_token() }
    }

    /// Returns every input shard parsed into Parquet. Reuses a shard's cached form from the list `recalled` if its
    /// files are intact, and parses the shard otherwise.
    pub(crate) fn stage_all(&self, shards: &[Shard], recalled: Vec<Option<Staged>>) -> Result<Vec<Staged>> {
        let mut staged: Vec<_> = recalled.into_par_iter().map(|staged| staged.filter(Staged::is_whole)).collect();
        for slot in &mut staged {
            let Some(known) = slot else { continue };
            let is_allowed = self.budget.take(known.tally.bad_lines);
            if is_allowed {
                self.workspace.progress.shard_done(known.reused());
            } else {
                // Parse a shard with too many bad lines again, so that the error has a location.
                *slot = None;
            }
        }
        let missing: Vec<usize> = (0..shards.len()).filter(|&number| staged[number].is_none()).collect();
        if !missing.is_empty() {
            for (number, new) in self.parse_all(shards, missing) {
                staged[number] = new?;
            }
        }
        // A cancelled build leaves shards out.
        self.workspace.scratch.stop().check()?;
        Ok(staged.into_iter().flatten().collect())
    }

    /// Parses the shards at the indices `numbers` into Parquet in parallel, largest first. Returns the index and result
    /// of each that was started.
    fn parse_all(&self, shards: &[Shard], mut numbers: Vec<usize>) -> Vec<(usize, Result<Option<Staged>>)> {
        let total = numbers.iter().map(|&number| shards[number].bytes()).sum::<u64>();
        self.workspace.progress.step("parsing", Some(total));
        numbers.sort_by_key(|&number| Reverse(shards[number].bytes()));
        let next = AtomicUsize::new(0);
        let mut results: Vec<_> = thread::scope(|scope| {
            let spawn = |_| scope.spawn(|| self.stage_from_queue(shards, &numbers, &next, total));
            let threads: Vec<_> = (0..self.workspace.threads.min(numbers.len())).map(spawn).collect();
            threads.into_iter().flat_map(join).collect()
        });
        results.sort_by_key(|&(number, _)| number);
        results
    }

    /// Runs one worker thread, which takes shard indices from the shared queue and parses those shards until none is
    /// left or one fails.
    fn stage_from_queue(
        &self,
        shards: &[Shard],
        numbers: &[usize],
        next: &AtomicUsize,
        total_bytes: u64,
    ) -> Vec<(usize, Result<Option<Staged>>)> {
        let threads = self.workspace.threads;
        let mut results = Vec::new();
        while !self.cancellation.is_cancelled() {
            let turn = next.fetch_add(1, Ordering::Relaxed);
            let Some(&number) = numbers.get(turn) else { break };
            // A shard gets parsers in proportion to its size. A pipe's size is unknown, so it gets one for each thread.
            let parsers = match shards[number].bytes() {
                0 => threads,
                bytes => (threads as f64 * bytes as f64 / total_bytes as f64).ceil() as usize,
            };
            let staged = self.stage(&shards[number], number, parsers).inspect_err(|_| self.cancellation.cancel());
            results.push((number, staged));
        }
        results
    }

    /// Parses one input shard into Parquet with the given number of threads, and records the result for reuse. Returns
    /// `None` if another shard failed or the build was cancelled.
    fn stage(&self, shard: &Shard, number: usize, parsers: usize) -> Result<Option<Staged>> {
        let folder = self.folder.join(format!("shard-{number}"));
        std::fs::create_dir(&folder)?;
        let Some(Parsed { mut summary, parts, tally, totals, fingerprint }) = self.parse(shard, &folder, parsers)?
        else {
            return Ok(None);
        };
        let rows = parts.iter().map(Part::total_rows).sum();
        check_declared_rows(shard, rows + tally.zero_counts + tally.bad_lines + totals)?;

        let format = shard.parser().name();
        summary.content.update(shard.parse_settings_key(self.reading).as_bytes());
        let input =
            Input { name: shard.name(), format: format.to_owned(), staged: hex(summary.content.digest128()), rows };
        let staged = Staged::record(input, folder, parts, summary.declared, tally, summary.warnings)?;
        self.workspace.progress.shard_done(staged.parsed());
        if let Some(cache) = self.cache {
            return cache.add(staged, fingerprint.as_ref()).map(Some);
        }
        if let Some(fingerprint) = fingerprint {
            fingerprint.write(&staged.folder)?;
        }
        Ok(Some(staged))
    }

    /// Reads a shard on this thread, while the given number of threads parse it and another hashes its stored bytes.
    /// Returns `None` if it was cancelled.
    fn parse(&self, shard: &Shard, folder: &Path, parsers: usize) -> Result<Option<Parsed>> {
        let workers = &Workers {
            shard,
            reading: self.reading,
            folder,
            rejects: Rejects::new(rejected_in(folder), &self.budget),
            vocabulary_memory: self.workspace.memory / (VOCABULARY_SHARE * self.workspace.threads),
            tallies: Mutex::new(vec![Tally::default(); shard.members.len()]),
            cancellation: &self.cancellation,
        };
        // Not a child of `self.cancellation`: a shard that was read to its end is kept even if another one fails.
        let hashing = self.workspace.scratch.stop().child_token();
        thread::scope(|scope| {
            let hasher = scope.spawn(|| Fingerprint::compute(shard, self.reading, &hashing));
            let (sender, chunks) = bounded(QUEUED_CHUNKS_PER_PARSER * parsers);
            let queues = std::iter::repeat_n(chunks, parsers).enumerate();
            let threads: Vec<_> =
                queues.map(|(number, chunks)| scope.spawn(move || workers.run(number, chunks))).collect();

            let meter = |bytes| self.workspace.progress.advance(bytes);
            let summary = shard.read(self.reading, &meter, &mut |chunk| {
                !self.cancellation.is_cancelled() && sender.send(chunk).is_ok()
            });
            drop(sender);
            let outcomes: Vec<_> = threads.into_iter().map(join).collect();
            // An error in the first line must not wait for the hash of a huge file.
            if !matches!(summary, Ok(Some(_))) {
                hashing.cancel();
            }

            // A truncated file ends in a truncated line, so report the read error before any parse error.
            let summary = summary?;
            let mut parts = gather(outcomes)?;
            let Some(mut summary) = summary else { return Ok(None) };
            let (totals, ordinary) = classify_totals(&mut summary, &workers.tallies.lock().expect("no holder panics"));
            if !ordinary.is_empty() {
                parts.extend(gather(vec![workers.run(parsers, ordinary.into_iter().map(|total| total.row))])?);
            }
            workers.rejects.flush()?;
            let mut tally = Tally::default();
            for of_source in workers.tallies.lock().expect("no holder panics").iter() {
                tally += *of_source;
            }
            Ok(Some(Parsed { summary, parts, tally, totals, fingerprint: join(hasher)? }))
        })
    }
}

/// Decides which final rows of count tables, held back by the reader as possible grand totals, really are the sum of
/// the other rows. Returns how many are, and the remaining rows, which are ordinary n-grams.
fn classify_totals(summary: &mut Summary, tallies: &[Tally]) -> (u64, Vec<Total>) {
    let mut left_out = 0;
    let mut ordinary = Vec::new();
    for total in std::mem::take(&mut summary.totals) {
        let source = total.row.source;
        let Tally { count_rows, sum, .. } = tallies[source];
        let mut warn = |what: String| {
            summary.warnings.push(Warning { source, message: format!("its last row, {:?}, {what}", total.name) });
        };
        if count_rows >= total.min_rows && total.count == sum {
            warn("is the sum of the others, and is left out".to_owned());
            left_out += 1;
            continue;
        }
        if count_rows >= total.min_rows && total.count > sum / 2 {
            warn(format!("is read as an n-gram, since the others add up to {}", grouped(sum)));
        }
        ordinary.push(total);
    }
    (left_out, ordinary)
}

/// Collects the Parquet parts written by all parser threads of a shard. If any thread failed, returns the error that is
/// earliest in the input.
fn gather(outcomes: Vec<Result<Vec<Part>, PositionedError>>) -> Result<Vec<Part>> {
    let mut parts = Vec::new();
    let mut failures = Vec::new();
    for outcome in outcomes {
        match outcome {
            Ok(more) => parts.extend(more),
            Err(failure) => failures.push(failure),
        }
    }
    failures.into_iter().min_by_key(|failure| failure.position).map_or(Ok(parts), |failure| Err(failure.error))
}

fn check_declared_rows(shard: &Shard, rows: u64) -> Result<()> {
    let Some(promised) = shard.parser().declared_rows().filter(|&promised| promised != rows) else { return Ok(()) };
    let cause = if rows < promised { "the file is truncated" } else { "the file has too many rows" };
    let message = format!("{cause}: its first line promises {}, and it has {}", grouped(promised), grouped(rows));
    Err(Error::input(message).at(shard.name()).help("if the rows are right, remove the first line"))
}
