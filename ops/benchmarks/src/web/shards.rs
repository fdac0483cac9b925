//! Writes the synthetic language in Web 1T's format: gzip shards whose lines are sorted in byte order.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use gramstore_segments::Words;

use super::language::Language;

const SHARD_ROWS: u64 = 10_000_000;

/// The text of each word of the synthetic language, indexed by its frequency rank minus 1.
pub struct Spellings {
    words: Words,
    /// Each word's position when all words are sorted in byte order.
    sort_positions: Vec<u32>,
}

impl Spellings {
    pub fn new(language: &Language) -> Self {
        let words: Words = (1..=language.words()).map(|rank| language.spelling(rank)).collect();
        let mut sorted: Vec<(&str, usize)> = words.iter().zip(0..).collect();
        sorted.sort_unstable();
        let mut sort_positions = vec![0; words.len()];
        for ((_, id), position) in sorted.into_iter().zip(0..) {
            sort_positions[id] = position;
        }
        Self { words, sort_positions }
    }
}

/// A writer of the synthetic language's n-grams of one order, as sorted gzip files in Web 1T's format.
pub struct Shards<'a> {
    language: &'a Language,
    spellings: &'a Spellings,
    folder: PathBuf,
    order: usize,
    rows: u64,
    shard: Option<BufWriter<GzEncoder<File>>>,
    /// The frequency ranks of the words in the n-gram prefix that is being extended. The field `line` holds its text.
    ranks: Vec<u64>,
    line: Vec<u8>,
}

impl<'a> Shards<'a> {
    /// Writes all synthetic n-grams of one order as Web 1T files under the folder `root`, and returns their number.
    pub fn write(language: &'a Language, spellings: &'a Spellings, root: &Path, order: usize) -> io::Result<u64> {
        let folder = root.join(format!("data/{order}gms"));
        fs::create_dir_all(&folder)?;
        let mut shards =
            Self { language, spellings, folder, order, rows: 0, shard: None, ranks: Vec::new(), line: Vec::new() };
        shards.extend(1)?;
        shards.end_shard()?;
        Ok(shards.rows)
    }

    /// Recursively writes, in byte order, all synthetic n-grams that start with the current prefix. The argument `cost`
    /// is that prefix's product of word frequency ranks, which bounds how many words can follow.
    fn extend(&mut self, cost: u64) -> io::Result<()> {
        if self.ranks.len() == self.order {
            return self.write_row(cost);
        }
        let Self { language, spellings, .. } = *self;
        let rank_at = |position| self.ranks.last().map_or(position, |&before| language.successor(before, position));
        let entry = |position| (spellings.sort_positions[rank_at(position) as usize - 1], rank_at(position), position);
        let mut next: Vec<_> = (1..=language.limit(self.order) / cost).map(entry).collect();
        next.sort_unstable();
        let start = self.line.len();
        for (_, rank, position) in next {
            self.ranks.push(rank);
            self.line.extend_from_slice(spellings.words.get(rank as u32 - 1).as_bytes());
            self.line.push(if self.ranks.len() == self.order { b'\t' } else { b' ' });
            self.extend(cost * position)?;
            self.ranks.pop();
            self.line.truncate(start);
        }
        Ok(())
    }

    fn write_row(&mut self, cost: u64) -> io::Result<()> {
        let is_full = self.order > 1 && self.rows.is_multiple_of(SHARD_ROWS);
        if is_full || self.shard.is_none() {
            self.start_shard()?;
        }
        self.rows += 1;
        let shard = self.shard.as_mut().expect("one has been started");
        shard.write_all(&self.line)?;
        writeln!(shard, "{}", self.language.count_at(&self.ranks, cost))
    }

    fn start_shard(&mut self) -> io::Result<()> {
        self.end_shard()?;
        let name = match self.order {
            1 => "vocab.gz".to_owned(),
            order => format!("{order}gm-{:04}.gz", self.rows / SHARD_ROWS),
        };
        let gzip = GzEncoder::new(File::create(self.folder.join(name))?, Compression::new(2));
        self.shard = Some(BufWriter::with_capacity(1 << 18, gzip));
        Ok(())
    }

    fn end_shard(&mut self) -> io::Result<()> {
        self.shard.take().map_or(Ok(()), |shard| shard.into_inner()?.finish().map(drop))
    }
}
