//! Encodes the context arrays (ids and counts of contexts, each the word before and the word after a phrase) of all
//! words and bigrams while a store's contexts file is built.

use std::io;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::FIRST_ESCAPE;
use super::codec::{self, List};
use super::pairs::Pair;
use crate::file::Spool;
use crate::options::Codec;
use crate::scratch::{Array, Scratch};

/// The number of tasks per thread in one batch of words and bigrams whose context arrays (ids and counts of contexts,
/// each the word before and the word after a phrase) are encoded in parallel. A batch is encoded while the previous one
/// is written.
const TASKS_PER_THREAD: usize = 4;

/// The record of one phrase (a word or a bigram) during a build.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct PhraseRow {
    /// The two word ids of a bigram. Unused in the record of a single word.
    pub(super) words: Pair,
    pub(super) frequency: u64,
    /// The number of distinct contexts (each the word before and the word after a phrase) of a word or bigram,
    /// including those that it shares with no other.
    pub(super) size: u64,
    /// The byte offset at which a word's or bigram's encoded context array (ids and counts of contexts, each the word
    /// before and the word after a phrase) ends. The array starts where that of the previous record ends.
    pub(super) end: u64,
}

/// A run of consecutive phrases (words or bigrams), with their encoded context arrays (ids and counts of contexts, each
/// the word before and the word after a phrase).
#[derive(Default)]
pub(super) struct Part {
    pub(super) rows: Vec<PhraseRow>,
    pub(super) bytes: Vec<u8>,
}

/// Concatenates runs of encoded words and bigrams ([`Part`]s) into one array of their records and one stream of context
/// arrays (ids and counts of contexts, each the word before and the word after a phrase).
pub(super) struct PartWriter {
    pub(super) rows: Array<PhraseRow>,
    len: usize,
    pub(super) bytes: Spool,
}

impl PartWriter {
    pub(super) fn new(scratch: &Scratch, phrases: usize) -> io::Result<Self> {
        // The first touch of a page costs more than filling it with rows, so the pages are touched in parallel.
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

/// Encodes the lists of contexts (each the word before and the word after a phrase) of a run of phrases (words or
/// bigrams), on one thread. For each phrase, call [`Self::push_context`] for each context that it shares with another
/// phrase, and then [`Self::end_phrase`].
pub struct PhraseEncoder<'a> {
    codec: Codec,
    large: &'a [u64],
    /// The counts of 2³¹ or more that this encoder met but did not find in its table of counts too large to store
    /// inline. A second pass adds them.
    missing: Vec<u64>,
    /// The ids of the contexts (each the word before and the word after a phrase) added so far to the word or bigram
    /// that is being encoded.
    ids: Vec<u32>,
    codes: Vec<u32>,
    entries: u64,
    part: Part,
}

impl<'a> PhraseEncoder<'a> {
    fn new(codec: Codec, large: &'a [u64]) -> Self {
        Self { codec, large, missing: vec![], ids: vec![], codes: vec![], entries: 0, part: Part::default() }
    }

    /// Adds the id and count of a context (the word before and the word after a phrase) to the phrase (a word or
    /// bigram) that is being encoded. Only contexts that another phrase also has are added, in increasing order of id.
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
            self.missing.push(count);
            0
        });
        FIRST_ESCAPE + index as u32
    }

    /// Encodes the contexts (each the word before and the word after a phrase) added since the last call as the array
    /// of one phrase (a word or bigram), and starts the next phrase. `unshared` is the number of the phrase's contexts
    /// that no other phrase has, which are counted but not stored.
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

/// All phrases (words or bigrams) with their encoded context arrays (ids and counts of contexts, each the word before
/// and the word after a phrase): first one for each word id, and then the bigrams.
pub struct Phrases {
    pub(super) codec: Codec,
    pub(super) rows: Array<PhraseRow>,
    pub(super) bytes: Array<u8>,
    /// The table of those counts of contexts (each the word before and the word after a phrase) that are too large to
    /// store inline, indexed by their code minus [`FIRST_ESCAPE`].
    pub(super) large: Vec<u64>,
    /// The total number of entries in the context arrays (ids and counts of contexts, each the word before and the word
    /// after a phrase) of all words and bigrams.
    pub(super) entries: u64,
}

impl Phrases {
    /// Encodes the context arrays (ids and counts of contexts, each the word before and the word after a phrase) of all
    /// phrases (words or bigrams), running the given tasks in parallel. The callback `walk` must feed the phrases of
    /// one task to the encoder, and may be called twice for each task.
    pub fn encode<T: Sync>(
        scratch: &Scratch,
        codec: Codec,
        len: usize,
        tasks: &[T],
        walk: impl Fn(&T, &mut PhraseEncoder) + Sync,
    ) -> io::Result<Self> {
        // Few corpora have large counts. If there are any, the first pass collects them and a second pass encodes them.
        let mut large = Vec::new();
        loop {
            let encode = |task: &T| {
                let mut encoder = PhraseEncoder::new(codec, &large);
                walk(task, &mut encoder);
                encoder
            };
            let Pass { writer, entries, mut missing } = Pass::run(scratch, len, tasks, encode)?;
            if missing.is_empty() {
                return Ok(Self { codec, rows: writer.rows, bytes: writer.bytes.into_array()?, large, entries });
            }
            missing.sort_unstable();
            missing.dedup();
            large = missing;
        }
    }

    /// Returns the byte offset at which a word's or bigram's encoded context array (ids and counts of contexts, each
    /// the word before and the word after a phrase) starts.
    #[inline]
    pub(super) fn start(&self, phrase: usize) -> usize {
        phrase.checked_sub(1).map_or(0, |before| self.rows[before].end as usize)
    }
}

/// The output of one pass that encodes the context arrays (ids and counts of contexts, each the word before and the
/// word after a phrase) of all words and bigrams, with the large counts that had no code yet.
struct Pass {
    writer: PartWriter,
    entries: u64,
    missing: Vec<u64>,
}

impl Pass {
    fn run<'a, T: Sync>(
        scratch: &Scratch,
        phrases: usize,
        tasks: &[T],
        encode: impl Fn(&T) -> PhraseEncoder<'a> + Sync,
    ) -> io::Result<Self> {
        let mut pass = Self { writer: PartWriter::new(scratch, phrases)?, entries: 0, missing: Vec::new() };
        let mut unwritten = Vec::new();
        for batch in tasks.chunks(TASKS_PER_THREAD * rayon::current_num_threads()) {
            let encode_all = || batch.par_iter().with_max_len(1).map(&encode).collect();
            unwritten = rayon::join(|| pass.write(unwritten), encode_all).1;
        }
        pass.write(unwritten);
        Ok(pass)
    }

    fn write(&mut self, batch: Vec<PhraseEncoder>) {
        for PhraseEncoder { part, entries, missing, .. } in batch {
            self.writer.append(&part.rows, &part.bytes);
            self.entries += entries;
            self.missing.extend(missing);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::{scratch, seeded};

    #[test]
    fn ids_and_counts_round_trip_including_large_counts() {
        seeded(20, |rng| {
            let min_count = if rng.random() { 1 } else { u64::from(FIRST_ESCAPE) - 5 };
            let counts = |_| Vec::from_iter((0..rng.random_range(0..40)).map(|_| min_count + rng.random_range(0..20)));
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
            let decode_count =
                |code: u32| code.checked_sub(FIRST_ESCAPE).map_or(code.into(), |at| phrases.large[at as usize]);
            for (phrase, (row, counts)) in phrases.rows.iter().zip(&arrays).enumerate() {
                let bytes = &phrases.bytes[phrases.start(phrase)..row.end as usize];
                let values: Vec<u32> = bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
                let (ids, codes) = values.split_at(counts.len());
                assert!(ids.iter().copied().eq(0..counts.len() as u32));
                assert_eq!(Vec::from_iter(codes.iter().copied().map(decode_count)), *counts);
                assert_eq!(row.size, counts.len() as u64 + 5);
            }
        });
    }
}
