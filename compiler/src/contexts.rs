//! Extracts TrWP contexts and GTM trigram ends from counts.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use gramstore_segments::Words;
use gramstore_segments::contexts::{
    self, ENGLISH_STOP_WORDS, Extracted, Normalizer, Pair, PhraseRow, SkipRow, is_stop_token,
};
use gramstore_segments::file::Sections;
use gramstore_segments::grams::Grams;
use gramstore_segments::scratch::{Array, Scratch};
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::input::open_text;
use crate::interner::Interner;
use crate::options::ContextsOptions;
use crate::parse::chunks::place;
use crate::parse::{check_encoding, lines};
use crate::sort::{Combine, Packing, Sorted, Sorter};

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

/// In a sort a phrase is two ids: 0 and the word, or the first word plus one and the second.
#[inline]
fn phrase_key(words: &[Stem]) -> Pair {
    [if words.len() == 1 { 0 } else { words[0].id + 1 }, words[words.len() - 1].id]
}

/// What a token becomes.
#[derive(Clone, Copy, Default)]
struct Stem {
    id: u32,
    is_stop: bool,
}

struct Extractor<'a> {
    scratch: &'a Scratch,
    grams: &'a Grams<u64>,
    stems: Vec<Stem>,
    words: Words,
}

pub(crate) fn build(
    scratch: &Scratch,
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

    let (by_phrase, (frequencies, skips)) = rayon::join(
        || extractor.number_contexts(extractor.by_context()?),
        || (extractor.frequencies(), extractor.skips()),
    );
    let ((context_words, by_phrase), frequencies, skips) = (by_phrase?, frequencies?, skips?);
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
    fn len(&self, order: usize) -> usize {
        self.grams.values.get(order - 1).map_or(0, |counts| counts.len())
    }

    /// Visits each listed n-gram of one order, stemmed.
    fn for_each(&self, order: usize, mut visit: impl FnMut(&[Stem], u64) -> Result<()>) -> Result<()> {
        if order > self.grams.order() {
            return Ok(());
        }
        let mut stems = [Stem::default(); 4];
        self.grams.try_for_each(order - 1, |words, count| {
            stems.iter_mut().zip(words).for_each(|(stem, &word)| *stem = self.stems[word as usize]);
            if count > 0 { visit(&stems[..order], count) } else { Ok(()) }
        })
    }

    /// Two sorts run at a time: one of contexts, with three quarters of the memory, and a small one.
    fn sort(&self, packing: Packing, most_rows: usize, fill: impl FnOnce(&mut Sorter) -> Result<()>) -> Result<Sorted> {
        let conflict = |_: &[u32]| {
            Error::new("counts overflow 64 bits when their lower-cased stems are added up")
                .help("pass --segments counts")
        };
        let memory = self.scratch.working_memory() / 4 * if packing.order() > 2 { 3 } else { 1 };
        let mut sorter = Sorter::new(
            self.scratch,
            packing,
            Combine { values: u64::checked_add, conflict: &conflict },
            most_rows,
            memory,
        )?;
        fill(&mut sorter)?;
        sorter.finish()
    }

    fn word_packing(&self, order: usize) -> Packing {
        Packing::new(order, self.words.len() as u32)
    }

    /// Rows of a phrase and its count, with one for every word.
    fn frequencies(&self) -> Result<Sorted> {
        self.sort(self.word_packing(2), self.words.len() + self.len(1) + self.len(2), |sorter| {
            (0..self.words.len() as u32).try_for_each(|word| sorter.push(&[0, word], 0))?;
            (1..=2).try_for_each(|order| self.for_each(order, |words, count| sorter.push(&phrase_key(words), count)))
        })
    }

    fn skips(&self) -> Result<Array<SkipRow>> {
        let packing = self.word_packing(2);
        let sorted = self.sort(packing, self.len(3), |sorter| {
            self.for_each(3, |words, count| match (words[0], words[2]) {
                (a, b) if a.is_stop || b.is_stop => Ok(()),
                (a, b) => sorter.push(&[a.id.min(b.id), a.id.max(b.id)], count),
            })
        })?;
        let row = |row| SkipRow { words: [packing.word(row, 0), packing.word(row, 1)], count: packing.value(row) };
        Ok(self.scratch.collect(sorted.len(), sorted.rows().map(row))?)
    }

    /// Rows of a context, a phrase and their count, after lexical pruning.
    fn by_context(&self) -> Result<Sorted> {
        self.sort(self.word_packing(4), 3 * (self.len(3) + self.len(4)), |sorter| {
            let mut extract = |words: &[Stem], count: u64| {
                let (len, first, last) = (words.len(), words[0], words[words.len() - 1]);
                let places = [
                    (&words[..len - 2], [words[len - 2], last], last.is_stop),
                    (&words[1..len - 1], [first, last], first.is_stop & last.is_stop),
                    (&words[2..], [first, words[1]], first.is_stop),
                ];
                for (phrase, context, is_dropped) in places {
                    if !(is_dropped | (phrase[0].is_stop & phrase[phrase.len() - 1].is_stop)) {
                        let key = phrase_key(phrase);
                        sorter.push(&[context[0].id, context[1].id, key[0], key[1]], count)?;
                    }
                }
                Ok(())
            };
            (3..=4).try_for_each(|order| self.for_each(order, &mut extract))
        })
    }

    /// Numbers the shared contexts from the most widely shared, which makes the gaps in arrays small.
    /// Returns their words, and rows of a phrase, a context id and their count.
    fn number_contexts(&self, by_context: Sorted) -> Result<(Array<Pair>, Sorted)> {
        let packing = by_context.packing;
        let mut next_id: BTreeMap<usize, u64> = BTreeMap::new();
        by_context
            .groups(2)
            .filter(|group| group.len() > 1)
            .for_each(|group| *next_id.entry(group.len()).or_default() += 1);
        let shared = next_id.values_mut().rev().fold(0, |first, contexts| first + std::mem::replace(contexts, first));
        if shared >= UNSHARED.into() {
            return Err(Error::new("more than 4,294,967,294 contexts are shared among phrases")
                .help("drop rare n-grams with --prune"));
        }
        let mut words = self.scratch.array(shared as usize)?;
        let by_phrase = self.sort(Packing::new(3, UNSHARED), by_context.len(), |sorter| {
            by_context.groups(2).try_for_each(|mut group| {
                let id = next_id.get_mut(&group.len()).map(|next| std::mem::replace(next, *next + 1) as u32);
                group.try_for_each(|row| {
                    if let Some(id) = id {
                        words[id as usize] = [packing.word(row, 0), packing.word(row, 1)];
                    }
                    let count = if id.is_some() { packing.value(row) } else { 1 };
                    sorter.push(&[packing.word(row, 2), packing.word(row, 3), id.unwrap_or(UNSHARED)], count)
                })
            })
        })?;
        Ok((words, by_phrase))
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
