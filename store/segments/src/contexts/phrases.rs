//! The phrases on their way into a segment, with their context arrays encoded.

use std::io;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::FIRST_ESCAPE;
use super::codec::{self, List};
use super::pairs::Pair;
use crate::file::Spool;
use crate::options::Codec;
use crate::scratch::{Array, Scratch};

/// So many tasks for each thread are encoded, while as many before them are written.
const TASKS_PER_THREAD: usize = 4;

/// A word or a bigram.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct PhraseRow {
    /// Not used for a word.
    pub(super) words: Pair,
    pub(super) frequency: u64,
    /// The number of its contexts, those of no other phrase included.
    pub(super) size: u64,
    /// Of its array's bytes, which start where those of the row before end.
    pub(super) end: u64,
}

/// Some phrases and their arrays.
#[derive(Default)]
pub(super) struct Part {
    pub(super) rows: Vec<PhraseRow>,
    pub(super) bytes: Vec<u8>,
}

/// Joins parts.
pub(super) struct PartWriter {
    pub(super) rows: Array<PhraseRow>,
    len: usize,
    pub(super) bytes: Spool,
}

impl PartWriter {
    pub(super) fn new(scratch: &Scratch, phrases: usize) -> io::Result<Self> {
        // The first touch of a page costs more than its rows, and so is shared out.
        let rows = scratch.par_collect(phrases, |_| PhraseRow::zeroed())?;
        Ok(Self { rows, len: 0, bytes: Spool::new(scratch) })
    }

    pub(super) fn append(&mut self, rows: &[PhraseRow], bytes: &[u8]) {
        let before = self.bytes.len();
        for (slot, row) in self.rows[self.len..][..rows.len()].iter_mut().zip(rows) {
            *slot = PhraseRow { end: before + row.end, ..*row };
        }
        self.len += rows.len();
        self.bytes.write_all(bytes);
    }
}

/// Takes the phrases of one task.
pub struct PhraseEncoder<'a> {
    codec: Codec,
    large: &'a [u64],
    /// The counts that belong in `large` and are not there.
    lacking: Vec<u64>,
    /// Of the current phrase.
    ids: Vec<u32>,
    codes: Vec<u32>,
    entries: u64,
    part: Part,
}

impl<'a> PhraseEncoder<'a> {
    fn new(codec: Codec, large: &'a [u64]) -> Self {
        Self { codec, large, lacking: vec![], ids: vec![], codes: vec![], entries: 0, part: Part::default() }
    }

    /// Adds a shared context to the current phrase. The ids must rise.
    #[inline]
    pub fn push_context(&mut self, id: u32, count: u64) {
        let code = match u32::try_from(count) {
            Ok(count @ ..FIRST_ESCAPE) => count,
            _ => self.escape(count),
        };
        self.ids.push(id);
        self.codes.push(code);
    }

    #[cold]
    fn escape(&mut self, count: u64) -> u32 {
        let index = self.large.binary_search(&count).unwrap_or_else(|_| {
            self.lacking.push(count);
            0
        });
        FIRST_ESCAPE + index as u32
    }

    /// `unshared` is the number of its contexts that no other phrase has.
    #[inline]
    pub fn end_phrase(&mut self, words: Pair, frequency: u64, unshared: u64) {
        let shared = self.ids.len() as u64;
        codec::encode(self.codec, List { ids: &self.ids, counts: &self.codes }, &mut self.part.bytes);
        self.part.rows.push(PhraseRow { words, frequency, size: shared + unshared, end: self.part.bytes.len() as u64 });
        self.entries += shared;
        self.ids.clear();
        self.codes.clear();
    }
}

/// One for each word id, and then the bigrams.
pub struct Phrases {
    pub(super) codec: Codec,
    pub(super) rows: Array<PhraseRow>,
    pub(super) bytes: Array<u8>,
    /// The counts that the codes from [`FIRST_ESCAPE`] on stand for.
    pub(super) large: Vec<u64>,
    /// In all arrays.
    pub(super) entries: u64,
}

impl Phrases {
    /// The `len` phrases that `walk` gives for the tasks, which run side by side.
    pub fn encode<T: Sync>(
        scratch: &Scratch,
        codec: Codec,
        len: usize,
        tasks: &[T],
        walk: impl Fn(&T, &mut PhraseEncoder) + Sync,
    ) -> io::Result<Self> {
        // Few corpora have a large count. If one does, the first round finds them all for the second.
        let mut large = Vec::new();
        loop {
            let encode = |task: &T| {
                let mut encoder = PhraseEncoder::new(codec, &large);
                walk(task, &mut encoder);
                encoder
            };
            let Round { writer, entries, mut lacking } = Round::run(scratch, len, tasks, encode)?;
            if lacking.is_empty() {
                return Ok(Self { codec, rows: writer.rows, bytes: writer.bytes.into_array()?, large, entries });
            }
            lacking.sort_unstable();
            lacking.dedup();
            large = lacking;
        }
    }

    /// Where the array of a phrase starts.
    #[inline]
    pub(super) fn start(&self, phrase: usize) -> usize {
        phrase.checked_sub(1).map_or(0, |before| self.rows[before].end as usize)
    }
}

/// What all tasks have given.
struct Round {
    writer: PartWriter,
    entries: u64,
    lacking: Vec<u64>,
}

impl Round {
    fn run<'a, T: Sync>(
        scratch: &Scratch,
        phrases: usize,
        tasks: &[T],
        encode: impl Fn(&T) -> PhraseEncoder<'a> + Sync,
    ) -> io::Result<Self> {
        let mut round = Self { writer: PartWriter::new(scratch, phrases)?, entries: 0, lacking: Vec::new() };
        let mut unwritten = Vec::new();
        for wave in tasks.chunks(TASKS_PER_THREAD * rayon::current_num_threads()) {
            let encode_all = || wave.par_iter().with_max_len(1).map(&encode).collect();
            unwritten = rayon::join(|| round.write(unwritten), encode_all).1;
        }
        round.write(unwritten);
        Ok(round)
    }

    fn write(&mut self, wave: Vec<PhraseEncoder>) {
        for PhraseEncoder { part, entries, lacking, .. } in wave {
            self.writer.append(&part.rows, &part.bytes);
            self.entries += entries;
            self.lacking.extend(lacking);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::{scratch, seeded};

    #[test]
    fn each_phrase_gets_its_ids_and_counts_also_the_large_ones() {
        seeded(20, |rng| {
            let least = if rng.random() { 1 } else { u64::from(FIRST_ESCAPE) - 5 };
            let counts = |_| Vec::from_iter((0..rng.random_range(0..40)).map(|_| least + rng.random_range(0..20)));
            let arrays: Vec<Vec<u64>> = (0..300).map(counts).collect();
            let tasks: Vec<_> = arrays.chunks(rng.random_range(1..50)).collect();
            let walk = |arrays: &&[Vec<u64>], encoder: &mut PhraseEncoder| {
                for counts in *arrays {
                    (0..).zip(counts).for_each(|(id, &count)| encoder.push_context(id, count));
                    encoder.end_phrase([0, 0], 1, 5);
                }
            };
            let phrases = Phrases::encode(&scratch(), Codec::Raw, arrays.len(), &tasks, walk).unwrap();

            assert_eq!(phrases.entries, arrays.iter().flatten().count() as u64);
            let count_of =
                |code: u32| code.checked_sub(FIRST_ESCAPE).map_or(code.into(), |at| phrases.large[at as usize]);
            for (phrase, (row, counts)) in phrases.rows.iter().zip(&arrays).enumerate() {
                let bytes = &phrases.bytes[phrases.start(phrase)..row.end as usize];
                let values: Vec<u32> = bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
                let (ids, codes) = values.split_at(counts.len());
                assert!(ids.iter().copied().eq(0..counts.len() as u32));
                assert_eq!(Vec::from_iter(codes.iter().copied().map(count_of)), *counts);
                assert_eq!(row.size, counts.len() as u64 + 5);
            }
        });
    }
}
