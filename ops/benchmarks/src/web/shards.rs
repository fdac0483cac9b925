//! Writes one order of a language as Web 1T has it: gzip shards of lines in byte order.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use gramstore_segments::Words;

use super::language::Language;

const SHARD_ROWS: u64 = 10_000_000;

/// The spellings of a language, by rank less one.
pub struct Spellings {
    words: Words,
    /// The place of each in byte order.
    places: Vec<u32>,
}

impl Spellings {
    pub fn new(language: &Language) -> Self {
        let words: Words = (1..=language.words()).map(|rank| language.spelling(rank)).collect();
        let mut sorted: Vec<(&str, usize)> = words.iter().zip(0..).collect();
        sorted.sort_unstable();
        let mut places = vec![0; words.len()];
        for ((_, id), place) in sorted.into_iter().zip(0..) {
            places[id] = place;
        }
        Self { words, places }
    }
}

pub struct Shards<'a> {
    language: &'a Language,
    spellings: &'a Spellings,
    folder: PathBuf,
    order: usize,
    rows: u64,
    shard: Option<BufWriter<GzEncoder<File>>>,
    /// The n-gram so far, as ranks and as text.
    ranks: Vec<u64>,
    line: Vec<u8>,
}

impl<'a> Shards<'a> {
    /// Returns the number of rows.
    pub fn write(language: &'a Language, spellings: &'a Spellings, root: &Path, order: usize) -> io::Result<u64> {
        let folder = root.join(format!("data/{order}gms"));
        fs::create_dir_all(&folder)?;
        let mut shards =
            Self { language, spellings, folder, order, rows: 0, shard: None, ranks: Vec::new(), line: Vec::new() };
        shards.extend(1)?;
        shards.end_shard()?;
        Ok(shards.rows)
    }

    /// Writes all n-grams that start as the one so far, which has this cost.
    fn extend(&mut self, cost: u64) -> io::Result<()> {
        if self.ranks.len() == self.order {
            return self.write_row(cost);
        }
        let Self { language, spellings, .. } = *self;
        let rank_at = |place| self.ranks.last().map_or(place, |&before| language.successor(before, place));
        let entry = |place| (spellings.places[rank_at(place) as usize - 1], rank_at(place), place);
        let mut next: Vec<_> = (1..=language.limit(self.order) / cost).map(entry).collect();
        next.sort_unstable();
        let start = self.line.len();
        for (_, rank, place) in next {
            self.ranks.push(rank);
            self.line.extend_from_slice(spellings.words.get(rank as u32 - 1).as_bytes());
            self.line.push(if self.ranks.len() == self.order { b'\t' } else { b' ' });
            self.extend(cost * place)?;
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
