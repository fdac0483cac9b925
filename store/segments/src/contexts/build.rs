//! Writes a store's contexts file from the phrases (words or bigrams) and their contexts (each the word before and the
//! word after a phrase) that the compiler extracted from n-gram counts.

use bytemuck::{Pod, Zeroable};

use super::pairs::{Pair, PairIndex, PairList, hash_pair};
use super::phrases::{Part, PartWriter, PhraseRow, Phrases};
use crate::cpu::hashing::with_seed;
use crate::error::BuildError;
use crate::file::Sections;
use crate::relatedness::{Normalizer, StopList, is_word};
use crate::scratch::Scratch;
use crate::succinct::bits::{EliasFano, Escaped, Packed};
use crate::succinct::fch::{self, Collected, KeySet};
use crate::succinct::vocabulary::{Vocabulary, Words};
use crate::text::{BEGIN, END};

/// A skip-gram: two word ids, the smaller first, and the count of the trigrams that have one of them at each end.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct SkipRow {
    pub words: Pair,
    pub count: u64,
}

/// The input to [`build`]: the phrases (words or bigrams) and their contexts (each the word before and the word after a
/// phrase) that the compiler extracted from n-gram counts.
pub struct Extracted<'a> {
    /// The vocabulary, lower-cased and stemmed.
    pub words: &'a Words,
    pub phrases: &'a Phrases,
    /// The two word ids of each context (the word before and the word after a phrase) that occurs with more than one
    /// word or bigram, indexed by context id.
    pub contexts: &'a [Pair],
    pub skips: &'a [SkipRow],
    /// The stop words, lower-cased and without duplicates.
    pub stop_words: &'a Words,
    pub normalizer: &'a Normalizer,
    /// The corpus size (N in the formula of TrWP, which measures relatedness by the words before and after phrases).
    /// `None` uses the sum of the unigram counts, without `<s>` and `</s>`.
    pub total: Option<u64>,
}

/// Builds the sections of a store's contexts file, which scores how related words and bigrams are by the words that
/// occur before and after both.
pub fn build(scratch: &Scratch, data: &Extracted) -> Result<Sections, BuildError> {
    let ((phrases, skips), (settings, contexts)) = rayon::join(
        || rayon::join(|| build_phrases(scratch, data), || build_skips(scratch, data)),
        || {
            let contexts = || PairList::build(scratch, data.words.len(), data.contexts.iter().copied());
            rayon::join(|| settings(data), contexts)
        },
    );
    Ok(Sections::default()
        .nest("settings", settings)
        .nest("vocabulary", Vocabulary::build(scratch, data.words)?)
        .nest("stoplist", StopList::build(scratch, data.stop_words)?)
        .nest("contexts", contexts)
        .nest("arrays.large", Packed::build(scratch, data.phrases.large.iter().copied()))
        .join(phrases?)
        .join(skips?))
}

fn settings(data: &Extracted) -> Sections {
    let Phrases { codec, entries, .. } = *data.phrases;
    let (words, bigrams) = data.phrases.rows.split_at(data.words.len());
    let frequencies = || data.words.iter().zip(words).map(|(word, row)| (word, row.frequency));
    let counted = frequencies().filter(|&(word, _)| word != BEGIN && word != END);
    let sum = counted.fold(0u64, |sum, (_, count)| sum.saturating_add(count));
    let largest = frequencies().filter(|&(word, _)| is_word(word)).map(|(_, count)| count).max().unwrap_or(0);
    let params = [codec as u64, data.total.unwrap_or(sum), largest, phrase_threshold(bigrams), entries];
    Sections::with_params(&params).bytes("stemmer", data.normalizer.name().into())
}

/// Returns the minimum count for a bigram in a text to be treated as one unit when texts are scored for relatedness:
/// the mean of the bigram counts plus one standard deviation, rounded up.
fn phrase_threshold(bigrams: &[PhraseRow]) -> u64 {
    let counts = || bigrams.iter().map(|row| row.frequency as f64);
    let mean = counts().sum::<f64>() / bigrams.len() as f64;
    let variance = counts().map(|count| (count - mean).powi(2)).sum::<f64>() / bigrams.len() as f64;
    (mean + variance.sqrt()).ceil() as u64
}

fn build_skips(scratch: &Scratch, data: &Extracted) -> Result<Sections, BuildError> {
    with_seed(|seed| {
        let hashes = scratch.par_collect(data.skips.len(), |skip| hash_pair(seed, data.skips[skip].words))?;
        let (hash, rows) = fch::build_mapped(scratch, &hashes, |_| true, |index| data.skips[index])?;
        let pairs = PairList::build(scratch, data.words.len(), rows.iter().map(|row| row.words));
        let counts = Escaped::build(scratch, rows.iter().map(|row| row.count));
        Ok(Sections::default().nest("skips.index", PairIndex::sections(seed, hash, pairs)).nest("skips.counts", counts))
    })
}

fn build_phrases(scratch: &Scratch, data: &Extracted) -> Result<Sections, BuildError> {
    let phrases = data.phrases;
    let (words, bigrams) = phrases.rows.split_at(data.words.len());
    with_seed(|seed| {
        let hashes = scratch.par_collect(bigrams.len(), |bigram| hash_pair(seed, bigrams[bigram].words))?;
        let mut placed = PartWriter::new(scratch, phrases.rows.len())?;
        placed.append(words, &phrases.bytes[..phrases.start(words.len())]);
        let keys = Bigrams { phrases, first: words.len(), hashes: &hashes };
        let hash = fch::build(scratch, &keys, |part| placed.append(&part.rows, &part.bytes))?;
        let PartWriter { rows, bytes, .. } = placed;
        let ((pairs, frequencies), (sizes, offsets)) = rayon::join(
            || {
                let pairs = || PairList::build(scratch, words.len(), rows[words.len()..].iter().map(|row| row.words));
                rayon::join(pairs, || Escaped::build(scratch, rows.iter().map(|row| row.frequency)))
            },
            || {
                let offsets = || EliasFano::build(scratch, [0].into_iter().chain(rows.iter().map(|row| row.end)));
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

/// The corpus's bigrams, as the key set from which their perfect hash is built. Each key carries the bytes of its
/// encoded context array (ids and counts of contexts, each the word before and the word after a phrase) as extra data.
struct Bigrams<'a> {
    phrases: &'a Phrases,
    /// The index of the first bigram in the array of word and bigram records, where the bigrams follow the single
    /// words.
    first: usize,
    hashes: &'a [u64],
}

/// A bigram while its perfect hash is built: its record, and the range in a separate byte buffer that holds its encoded
/// context array (ids and counts of contexts, each the word before and the word after a phrase).
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Bigram {
    row: PhraseRow,
    start: u64,
}

impl KeySet for Bigrams<'_> {
    type Item = Bigram;
    type Extra = u8;
    type Part = Part;

    fn hashes(&self) -> &[u64] {
        self.hashes
    }

    fn is_key(&self, _: usize) -> bool {
        true
    }

    fn extras(&self) -> usize {
        self.phrases.bytes.len() - self.phrases.start(self.first)
    }

    fn collect(&self, index: usize, bytes: &mut Vec<u8>) -> Bigram {
        let phrase = self.first + index;
        let row = self.phrases.rows[phrase];
        let start = bytes.len() as u64;
        bytes.extend_from_slice(&self.phrases.bytes[self.phrases.start(phrase)..row.end as usize]);
        Bigram { row: PhraseRow { end: bytes.len() as u64, ..row }, start }
    }

    fn place(&self, part: &mut Part, bigrams: &[Collected<Self>]) -> Result<(), BuildError> {
        for &(Bigram { row, start }, bytes) in bigrams {
            part.bytes.extend_from_slice(&bytes[start as usize..row.end as usize]);
            part.rows.push(PhraseRow { end: part.bytes.len() as u64, ..row });
        }
        Ok(())
    }
}
