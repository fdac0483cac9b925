//! The bad lines that `--max-bad-lines` lets a build set aside.
//!
//! A shard keeps its own, as the number of the source, that of the line, the cause and the line itself, separated
//! by tabs. The build's file has the place in words instead of the two numbers, as an input may be renamed.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::record::Staged;
use crate::error::{Error, Result, grouped, place};
use crate::message::{NamedOption, OptionValue, message, option};
use crate::read::{Position, Shard};

/// How many bad lines all shards together may have.
pub(crate) struct Allowance {
    most: u64,
    left: AtomicU64,
}

impl Allowance {
    pub(crate) fn new(most: u64) -> Self {
        Self { most, left: most.into() }
    }

    pub(super) fn take(&self, lines: u64) -> bool {
        self.left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(lines)).is_ok()
    }
}

/// The bad lines of one shard.
pub(crate) struct Rejects<'a> {
    path: PathBuf,
    allowance: &'a Allowance,
    file: Mutex<Option<BufWriter<File>>>,
}

impl<'a> Rejects<'a> {
    pub(crate) fn new(path: PathBuf, allowance: &'a Allowance) -> Self {
        Self { path, allowance, file: Mutex::default() }
    }

    /// Sets a line aside, or returns its error if no more may be.
    pub(super) fn set_aside(&self, shard: &Shard, position: Position, line: &[u8], cause: Error) -> Result<()> {
        let is_allowed = self.allowance.take(1);
        if !is_allowed {
            let help = match self.allowance.most {
                0 => {
                    let limit = NamedOption { name: "max-bad-lines", value: Some(OptionValue::Placeholder("N")) };
                    message!["mend the line, or pass ", limit, " to set up to N such lines aside"]
                }
                most => message![
                    "there are more bad lines than the ",
                    grouped(most),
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

/// The position that an entry of a shard's file starts with, and the rest of it.
fn split_entry(entry: &[u8]) -> Option<(Position, &[u8])> {
    let mut fields = entry.splitn(3, |&byte| byte == b'\t');
    let source = str::from_utf8(fields.next()?).ok()?.parse().ok()?;
    let line = str::from_utf8(fields.next()?).ok()?.parse().ok()?;
    Some((Position { source, line }, fields.next()?))
}

/// Writes the bad lines of all shards to `path`, if there are any.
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
