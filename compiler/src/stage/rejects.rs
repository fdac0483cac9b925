//! Records the bad lines that `--max-bad-lines` lets a build skip.
//!
//! Each shard has its own file, with four tab-separated fields: source index, line number, cause and the line itself.
//! The build's combined file has the file name and line in place of the two numbers. Names are added only then, since
//! an input may be renamed.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::record::Staged;
use crate::error::{Error, Result, grouped, place};
use crate::message::{NamedOption, OptionValue, message, option};
use crate::read::{Position, Shard};

/// The allowance of malformed input lines that a build may skip (`--max-bad-lines`), shared by all shards.
pub(crate) struct BadLineBudget {
    limit: u64,
    left: AtomicU64,
}

impl BadLineBudget {
    pub(crate) fn new(limit: u64) -> Self {
        Self { limit, left: limit.into() }
    }

    /// Deducts a count of bad lines from the number of malformed lines that the build may still skip. Returns `false`,
    /// and deducts nothing, if fewer are left.
    pub(super) fn take(&self, lines: u64) -> bool {
        self.left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(lines)).is_ok()
    }
}

/// Logs the malformed lines skipped in one input shard to a file, which is created at the first such line.
pub(crate) struct Rejects<'a> {
    path: PathBuf,
    budget: &'a BadLineBudget,
    file: Mutex<Option<BufWriter<File>>>,
}

impl<'a> Rejects<'a> {
    pub(crate) fn new(path: PathBuf, budget: &'a BadLineBudget) -> Self {
        Self { path, budget, file: Mutex::default() }
    }

    /// Logs a malformed input line so that it can be skipped. If `--max-bad-lines` allows no more, fails instead with
    /// the parse error and the line's location.
    pub(super) fn set_aside(&self, shard: &Shard, position: Position, line: &[u8], cause: Error) -> Result<()> {
        let is_allowed = self.budget.take(1);
        if !is_allowed {
            let help = match self.budget.limit {
                0 => {
                    let limit = NamedOption { name: "max-bad-lines", value: Some(OptionValue::Placeholder("N")) };
                    message!["fix the line, or pass ", limit, " to set up to N such lines aside"]
                }
                limit => message![
                    "there are more bad lines than the ",
                    grouped(limit),
                    " that ",
                    option("max-bad-lines"),
                    " allows"
                ],
            };
            return Err(cause.at_line(shard.source_name(position.source), position.line).help(help));
        }
        let file = &mut *self.file.lock().expect("no holder panics");
        let file = match file {
            Some(file) => file,
            None => file.insert(BufWriter::new(File::create(&self.path)?)),
        };
        write!(file, "{}\t{}\t{}\t", position.source, position.line, cause.message())?;
        // A record may have several lines, and its entry has one.
        file.write_all(&line.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\\n"[..]))?;
        Ok(writeln!(file)?)
    }

    pub(super) fn flush(&self) -> io::Result<()> {
        self.file.lock().expect("no holder panics").as_mut().map_or(Ok(()), Write::flush)
    }
}

/// Splits an entry of a shard's log of skipped lines into the line's position in the input and the remaining fields
/// (cause and text). Returns `None` if the entry is damaged.
fn split_entry(entry: &[u8]) -> Option<(Position, &[u8])> {
    let mut fields = entry.splitn(3, |&byte| byte == b'\t');
    let source = str::from_utf8(fields.next()?).ok()?.parse().ok()?;
    let line = str::from_utf8(fields.next()?).ok()?.parse().ok()?;
    Some((Position { source, line }, fields.next()?))
}

/// Combines all shards' logs of skipped malformed lines into one file at `path`, and returns the path. Returns `None`
/// if no line was skipped.
pub(crate) fn gather_rejects(shards: &[Shard], staged: &[Staged], path: PathBuf) -> Result<Option<PathBuf>> {
    let files: Vec<_> =
        shards.iter().zip(staged).filter_map(|(shard, staged)| Some((shard, staged.rejected()?))).collect();
    if files.is_empty() {
        return Ok(None);
    }
    let mut out = BufWriter::new(File::create(&path)?);
    for (shard, file) in files {
        for entry in BufReader::new(File::open(file)?).split(b'\n') {
            let entry = entry?;
            let (position, rest) = split_entry(&entry)
                .filter(|(position, _)| position.source < shard.members.len())
                .ok_or_else(|| io::Error::other("a file of bad lines is damaged"))?;
            write!(out, "{}\t", place(shard.source_name(position.source), position.line))?;
            out.write_all(rest)?;
            writeln!(out)?;
        }
    }
    out.flush()?;
    Ok(Some(path))
}
