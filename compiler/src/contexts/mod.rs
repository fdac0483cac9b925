//! Extracts TrWP contexts and GTM trigram ends from counts.

mod locally;
mod on_cluster;

use std::collections::BTreeSet;
use std::path::Path;

use gramstore_segments::Words;
use gramstore_segments::contexts::{
    self, ENGLISH_STOP_WORDS, Extracted, Normalizer, Pair, PhraseRow, SkipRow, is_stop_token,
};
use gramstore_segments::file::Sections;
use gramstore_segments::grams::Grams;
use gramstore_segments::scratch::{Array, Scratch};
use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::input::open_text;
use crate::interner::Interner;
use crate::options::ContextsOptions;
use crate::parse::chunks::place;
use crate::parse::{check_encoding, lines};
use crate::sort::{Combine, Packing, Sorted};

/// Stands for all the contexts that only one phrase has. It sorts after every real id.
const UNSHARED: u32 = u32::MAX;

/// The words of a file, or the built-in list, in lower case.
pub(crate) fn read_stop_words(
    path: Option<&Path>,
    encoding: Option<&'static encoding_rs::Encoding>,
) -> Result<BTreeSet<String>> {
    let mut text = ENGLISH_STOP_WORDS.as_bytes().to_vec();
    if let Some(path) = path {
        let name = path.display().to_string();
        text.clear();
        let read = std::fs::File::open(path).and_then(|file| open_text(file, encoding)?.read_to_end(&mut text));
        read.map_err(|error| Error::reading(&name, error))?;
        lines(&text)
            .zip(1..)
            .try_for_each(|(line, number)| check_encoding(line).map_err(|error| error.at(place(&name, number))))?;
    }
    Ok(gramstore_segments::tokens::tokens(&text).map(|word| String::from_utf8_lossy(word).to_lowercase()).collect())
}

/// What a token becomes.
#[derive(Clone, Copy, Default)]
struct Stem {
    id: u32,
    is_stop: bool,
}

/// The phrases of a trigram or a fourgram, each with its context, after lexical pruning.
#[inline(always)]
fn contexts_of(words: &[Stem]) -> impl Iterator<Item = (&[Stem], [Stem; 2])> {
    let (len, first, last) = (words.len(), words[0], words[words.len() - 1]);
    let places = [
        (&words[..len - 2], [words[len - 2], last], last.is_stop),
        (&words[1..len - 1], [first, last], first.is_stop & last.is_stop),
        (&words[2..], [first, words[1]], first.is_stop),
    ];
    let kept = places
        .into_iter()
        .filter(|(phrase, _, is_dropped)| !(is_dropped | (phrase[0].is_stop & phrase[phrase.len() - 1].is_stop)));
    kept.map(|(phrase, context, _)| (phrase, context))
}

struct Extractor<'a> {
    scratch: &'a Scratch,
    grams: &'a Grams<u64>,
    stems: Vec<Stem>,
    words: Words,
}

/// What is extracted, before it is joined. A phrase is two ids.
struct Tables {
    /// Rows of a phrase and its count, with one for every word.
    frequencies: Sorted,
    skips: Array<SkipRow>,
    /// By id. The most widely shared contexts come first, which makes the gaps in arrays small.
    context_words: Array<Pair>,
    /// Rows of a phrase, a context id and their count.
    by_phrase: Sorted,
}

const ADD_UP: Combine = Combine {
    values: u64::checked_add,
    conflict: &|_| {
        Error::new("counts overflow 64 bits when their lower-cased stems are added up").help("pass --segments counts")
    },
};

fn check_shared(contexts: u64) -> Result<()> {
    match contexts < UNSHARED.into() {
        true => Ok(()),
        false => Err(Error::new("more than 4,294,967,294 contexts are shared among phrases")
            .help("drop rare n-grams with --prune")),
    }
}

pub(crate) fn build(
    scratch: &Scratch,
    cluster: Option<&Cluster>,
    words: &Words,
    grams: &Grams<u64>,
    options: &ContextsOptions,
    stop_words: &BTreeSet<String>,
) -> Result<Sections> {
    let normalizer = Normalizer::new(&options.stemmer)
        .ok_or_else(|| Error::new(format!("there is no stemmer for {:?}", options.stemmer)))?;
    let (mut interner, mut stems) = (Interner::default(), Vec::new());
    for first in (0..words.len()).step_by(1 << 16) {
        let normalize =
            |word: &str| (normalizer.normalize(word), is_stop_token(word, |lower| stop_words.contains(lower)));
        let ids = (first..words.len().min(first + (1 << 16))).into_par_iter();
        let normalized: Vec<_> = ids.map(|id| normalize(words.get(id as u32))).collect();
        stems.extend(normalized.iter().map(|(stem, is_stop)| Stem { id: interner.intern(stem), is_stop: *is_stop }));
    }
    let extractor = Extractor { scratch, grams, stems, words: interner.into_words() };

    let Tables { frequencies, skips, context_words, by_phrase } =
        cluster.map_or_else(|| extractor.locally(), |cluster| extractor.on_cluster(cluster))?;
    let (phrases, ids, counts) = extractor.arrays(&frequencies, &by_phrase)?;
    drop((frequencies, by_phrase));
    let extracted = Extracted {
        words: &extractor.words,
        phrases: &phrases,
        ids: &ids,
        counts: &counts,
        contexts: &context_words,
        skips: &skips,
        stop_words: &stop_words.iter().collect(),
        normalizer: &normalizer,
        total: options.corpus_size,
    };
    Ok(contexts::build(scratch, &extracted, options.codec)?)
}

impl Extractor<'_> {
    fn word_packing(&self, order: usize) -> Packing {
        Packing::new(order, self.words.len() as u32)
    }

    fn skip_rows(&self, sorted: &Sorted) -> Result<Array<SkipRow>> {
        let packing = sorted.packing;
        let row = |row| SkipRow { words: [packing.word(row, 0), packing.word(row, 1)], count: packing.value(row) };
        Ok(self.scratch.collect(sorted.len(), sorted.rows().map(row))?)
    }

    /// Joins the phrases with their contexts. Those of a phrase without a count are dropped.
    fn arrays(&self, frequencies: &Sorted, by_phrase: &Sorted) -> Result<(Array<PhraseRow>, Array<u32>, Array<u64>)> {
        let (mut ids, mut counts) = (self.scratch.array(by_phrase.len())?, self.scratch.array(by_phrase.len())?);
        let (id_slots, count_slots, mut end) = (&mut ids[..], &mut counts[..], 0);
        let key = |packing: &Packing, row: &[u64]| [packing.word(row, 0), packing.word(row, 1)];
        let mut entries = by_phrase.rows().peekable();
        let phrase = |row: &[u64]| {
            let (phrase, frequency, start, mut unshared) =
                (key(&frequencies.packing, row), frequencies.packing.value(row), end, 0);
            while let Some(entry) = entries.next_if(|entry| key(&by_phrase.packing, entry) <= phrase) {
                match (by_phrase.packing.word(entry, 2), by_phrase.packing.value(entry)) {
                    _ if frequency == 0 || key(&by_phrase.packing, entry) < phrase => {}
                    (UNSHARED, contexts) => unshared = contexts,
                    (id, count) => {
                        (id_slots[end], count_slots[end]) = (id, count);
                        end += 1;
                    }
                }
            }
            let (start, end) = (start as u64, end as u64);
            PhraseRow {
                words: [phrase[0].saturating_sub(1), phrase[1]],
                frequency,
                size: end - start + unshared,
                start,
                end,
            }
        };
        let phrases = self.scratch.collect(frequencies.len(), frequencies.rows().map(phrase))?;
        ids.truncate(end);
        counts.truncate(end);
        Ok((phrases, ids, counts))
    }
}
