//! Writes a contexts segment from extracted contexts.

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::codec::{self, List};
use super::keywords::Keywords;
use super::normalize::is_word;
use super::pairs::{Pair, PairIndex, PairList, hash_pair};
use super::{FIRST_ESCAPE, Normalizer};
use crate::bits::{EliasFano, Escaped, Packed, prefix_sums};
use crate::error::BuildError;
use crate::fch::{self, KeySet};
use crate::file::{Sections, Spool};
use crate::hashing::with_seed;
use crate::options::Codec;
use crate::scratch::{Array, Scratch};
use crate::tokens::{BEGIN, END};
use crate::vocabulary::{Vocabulary, Words};

/// About the contexts that one task encodes.
const TASK_CONTEXTS: usize = 1 << 15;
const TASKS_PER_THREAD: usize = 8;

/// A word or a bigram, and where its contexts are.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct PhraseRow {
    /// Not used for a word.
    pub words: Pair,
    pub frequency: u64,
    /// The number of its contexts, those of no other phrase included.
    pub size: u64,
    /// Its shared contexts are `start..end` of [`Extracted::ids`] and [`Extracted::counts`].
    pub start: u64,
    pub end: u64,
}

/// Two words, the lesser id first, and how often they are the two ends of a trigram.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct SkipRow {
    pub words: Pair,
    pub count: u64,
}

pub struct Extracted<'a> {
    /// Normalised.
    pub words: &'a Words,
    /// One for each word id, and then the bigrams.
    pub phrases: &'a [PhraseRow],
    pub ids: &'a [u32],
    pub counts: &'a [u64],
    /// The two words of each shared context, by id.
    pub contexts: &'a [Pair],
    pub skips: &'a [SkipRow],
    /// In lower case, and distinct.
    pub stop_words: &'a Words,
    pub normalizer: &'a Normalizer,
    /// N, where it is not to be the sum of the unigram counts.
    pub total: Option<u64>,
}

pub fn build(scratch: &Scratch, data: &Extracted, codec: Codec) -> Result<Sections, BuildError> {
    let is_large = |count: &u64| *count >= FIRST_ESCAPE.into();
    let large_in = |counts: &[u64]| Vec::from_iter(counts.iter().copied().filter(is_large));
    let mut large: Vec<u64> = data.counts.par_chunks(TASK_CONTEXTS).flat_map_iter(large_in).collect();
    large.sort_unstable();
    large.dedup();
    let ((phrases, skips), (settings, contexts)) = rayon::join(
        || rayon::join(|| build_phrases(scratch, data, codec, &large), || build_skips(scratch, data)),
        || {
            let contexts = || PairList::build(scratch, data.words.len(), data.contexts.iter().copied());
            rayon::join(|| settings(data, codec), contexts)
        },
    );
    Ok(Sections::default()
        .nest("settings", settings)
        .nest("vocabulary", Vocabulary::build(scratch, data.words)?)
        .nest("stoplist", Keywords::build(scratch, data.stop_words)?)
        .nest("contexts", contexts)
        .nest("arrays.large", Packed::build(scratch, large.iter().copied()))
        .join(phrases?)
        .join(skips?))
}

fn settings(data: &Extracted, codec: Codec) -> Sections {
    let (words, bigrams) = data.phrases.split_at(data.words.len());
    let frequencies = || data.words.iter().zip(words).map(|(word, row)| (word, row.frequency));
    let counted = frequencies().filter(|&(word, _)| word != BEGIN && word != END);
    let sum = counted.fold(0u64, |sum, (_, count)| sum.saturating_add(count));
    let largest = frequencies().filter(|&(word, _)| is_word(word)).map(|(_, count)| count).max().unwrap_or(0);
    let params = [codec as u64, data.total.unwrap_or(sum), largest, phrase_threshold(bigrams), data.ids.len() as u64];
    Sections::with_params(&params).bytes("stemmer", data.normalizer.name().into())
}

/// The mean plus one standard deviation of the bigram counts, rounded up.
fn phrase_threshold(bigrams: &[PhraseRow]) -> u64 {
    let counts = || bigrams.iter().map(|row| row.frequency as f64);
    let mean = counts().sum::<f64>() / bigrams.len() as f64;
    let variance = counts().map(|count| (count - mean).powi(2)).sum::<f64>() / bigrams.len() as f64;
    (mean + variance.sqrt()).ceil() as u64
}

fn build_skips(scratch: &Scratch, data: &Extracted) -> Result<Sections, BuildError> {
    with_seed(|seed| {
        let hashes = scratch.collect(data.skips.len(), data.skips.iter().map(|row| hash_pair(seed, row.words)))?;
        let (hash, rows) = fch::build_mapped(scratch, &hashes, |_| true, |index| data.skips[index])?;
        let pairs = PairList::build(scratch, data.words.len(), rows.iter().map(|row| row.words));
        let counts = Escaped::build(scratch, rows.iter().map(|row| row.count));
        Ok(Sections::default().nest("skips.index", PairIndex::sections(seed, hash, pairs)).nest("skips.counts", counts))
    })
}

fn build_phrases(scratch: &Scratch, data: &Extracted, codec: Codec, large: &[u64]) -> Result<Sections, BuildError> {
    let (words, bigrams) = data.phrases.split_at(data.words.len());
    with_seed(|seed| {
        let hashes = scratch.collect(bigrams.len(), bigrams.iter().map(|row| hash_pair(seed, row.words)))?;
        let arrays = Arrays { data, codec, large, bigrams, hashes: &hashes };
        let mut placed = Placed { rows: scratch.array(data.phrases.len())?, len: 0, bytes: Spool::new(scratch) };
        for wave in tasks(words).chunks(TASKS_PER_THREAD * rayon::current_num_threads()) {
            for part in wave.par_iter().map(|words| arrays.encode_all(words)).collect::<Vec<_>>() {
                placed.append(&part.placed, &part.bytes);
            }
        }
        let hash = fch::build(scratch, &arrays, |part| placed.append(&part.placed, &part.placed_bytes))?;
        let Placed { rows, bytes, .. } = placed;
        let ((pairs, frequencies), (sizes, offsets)) = rayon::join(
            || {
                let pairs = || PairList::build(scratch, words.len(), rows[words.len()..].iter().map(|row| row.words));
                rayon::join(pairs, || Escaped::build(scratch, rows.iter().map(|row| row.frequency)))
            },
            || {
                let offsets = || EliasFano::build(scratch, prefix_sums(rows.iter().map(|row| row.end - row.start)));
                rayon::join(|| Escaped::build(scratch, rows.iter().map(|row| row.size)), offsets)
            },
        );
        Ok(Sections::default()
            .nest("bigrams", PairIndex::sections(seed, hash, pairs))
            .nest("frequencies", frequencies)
            .nest("sizes", sizes)
            .nest("offsets", offsets)
            .spool("arrays.bytes", bytes))
    })
}

/// Cuts phrases into stretches with like numbers of contexts.
fn tasks(mut phrases: &[PhraseRow]) -> Vec<&[PhraseRow]> {
    let mut tasks = Vec::new();
    while let Some(first) = phrases.first() {
        let len = phrases.partition_point(|row| row.start < first.start + TASK_CONTEXTS as u64).min(TASK_CONTEXTS);
        tasks.extend(phrases.split_off(..len));
    }
    tasks
}

/// The phrases in the order of their ids, and their encoded arrays.
struct Placed {
    rows: Array<PhraseRow>,
    len: usize,
    bytes: Spool,
}

impl Placed {
    /// `bytes` are the arrays of `rows`, back to back.
    fn append(&mut self, rows: &[PhraseRow], bytes: &[u8]) {
        self.bytes.write(bytes);
        self.rows[self.len..][..rows.len()].copy_from_slice(rows);
        self.len += rows.len();
    }
}

/// Encodes context arrays. Those of the bigrams go with the keys of their perfect hash.
struct Arrays<'a> {
    data: &'a Extracted<'a>,
    codec: Codec,
    large: &'a [u64],
    bigrams: &'a [PhraseRow],
    hashes: &'a [u64],
}

#[derive(Default)]
struct Part {
    codes: Vec<u32>,
    bytes: Vec<u8>,
    placed: Vec<PhraseRow>,
    /// The same arrays, in the order of `placed`.
    placed_bytes: Vec<u8>,
}

impl Arrays<'_> {
    fn encode_all(&self, rows: &[PhraseRow]) -> Part {
        let mut part = Part::default();
        part.placed = rows.iter().map(|row| self.encode(&mut part, row)).collect();
        part
    }

    /// Appends a phrase's array to the part's bytes, and returns its row with the range of those.
    fn encode(&self, part: &mut Part, row: &PhraseRow) -> PhraseRow {
        let code = |&count: &u64| match u32::try_from(count) {
            Ok(count @ ..FIRST_ESCAPE) => count,
            _ => FIRST_ESCAPE + self.large.partition_point(|&large| large < count) as u32,
        };
        let range = row.start as usize..row.end as usize;
        let start = part.bytes.len() as u64;
        part.codes.clear();
        part.codes.extend(self.data.counts[range.clone()].iter().map(code));
        codec::encode(self.codec, List { ids: &self.data.ids[range], counts: &part.codes }, &mut part.bytes);
        PhraseRow { start, end: part.bytes.len() as u64, ..*row }
    }
}

impl KeySet for Arrays<'_> {
    type Item = PhraseRow;
    type Part = Part;

    fn hashes(&self) -> &[u64] {
        self.hashes
    }

    fn is_key(&self, _: usize) -> bool {
        true
    }

    fn part_bytes(&self) -> usize {
        2 * (8 * self.data.ids.len() + size_of_val(self.bigrams))
    }

    fn new_part(&self, _: f64) -> Part {
        Part::default()
    }

    fn collect(&self, part: &mut Part, index: usize) -> PhraseRow {
        self.encode(part, &self.bigrams[index])
    }

    fn place(&self, part: &mut Part, items: &[PhraseRow]) -> Result<(), BuildError> {
        part.placed.extend_from_slice(items);
        for row in items {
            part.placed_bytes.extend_from_slice(&part.bytes[row.start as usize..row.end as usize]);
        }
        Ok(())
    }
}
