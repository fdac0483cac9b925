//! What both ways of extracting contexts start from and end with.

use gramstore_segments::Words;
use gramstore_segments::contexts::{Pair, PhraseRow, SkipRow};
use gramstore_segments::grams::Grams;
use gramstore_segments::scratch::{Array, Scratch};

use crate::derive::stems::{Stem, Stems};
use crate::error::{Error, Result};
use crate::sort::{Combine, Packing, Sorted};

/// Stands for all the contexts that only one phrase has. It sorts after every real id.
pub(super) const UNSHARED: u32 = u32::MAX;

/// The phrases of a trigram or a fourgram, each with its context, after lexical pruning.
#[inline(always)]
pub(super) fn contexts_of(words: &[Stem]) -> impl Iterator<Item = (&[Stem], [Stem; 2])> {
    let len = words.len();
    let first = words[0];
    let last = words[len - 1];
    let places = [
        (&words[..len - 2], [words[len - 2], last], last.is_stop()),
        (&words[1..len - 1], [first, last], first.is_stop() & last.is_stop()),
        (&words[2..], [first, words[1]], first.is_stop()),
    ];
    let kept = places
        .into_iter()
        .filter(|(phrase, _, is_dropped)| !(is_dropped | (phrase[0].is_stop() & phrase[phrase.len() - 1].is_stop())));
    kept.map(|(phrase, context, _)| (phrase, context))
}

pub(super) struct Extractor<'a> {
    pub(super) scratch: &'a Scratch,
    grams: &'a Grams<u64>,
    /// By word id.
    pub(super) stems: &'a [Stem],
    /// The text of each stem.
    pub(super) words: &'a Words,
}

/// What is extracted, before it is joined. A phrase is two ids.
pub(super) struct Tables {
    /// Rows of a phrase and its count, with one for every word.
    pub(super) frequencies: Sorted,
    pub(super) skips: Array<SkipRow>,
    /// By id. The most widely shared contexts come first, which makes the gaps in arrays small.
    pub(super) context_words: Array<Pair>,
    /// Rows of a phrase, a context id and their count.
    pub(super) by_phrase: Sorted,
}

/// The phrases, each with its range in the two other arrays.
pub(super) struct Joined {
    pub(super) phrases: Array<PhraseRow>,
    pub(super) ids: Array<u32>,
    pub(super) counts: Array<u64>,
}

pub(super) const ADD_UP: Combine = Combine {
    values: u64::checked_add,
    conflict: &|_| {
        Error::limit("counts overflow 64 bits when their lower-cased stems are added up").help("pass --segments counts")
    },
};

pub(super) fn check_shared(contexts: u64) -> Result<()> {
    if contexts < UNSHARED.into() {
        return Ok(());
    }
    Err(Error::limit("more than 4,294,967,294 contexts are shared among phrases")
        .help("drop rare n-grams with --prune"))
}

impl<'a> Extractor<'a> {
    pub(super) fn new(scratch: &'a Scratch, grams: &'a Grams<u64>, stems: &'a Stems) -> Self {
        Self { scratch, grams, stems: &stems.of_words, words: &stems.texts }
    }

    /// The n-grams of one order, blank ones too.
    pub(super) fn len(&self, order: usize) -> usize {
        self.grams.values.get(order - 1).map_or(0, |counts| counts.len())
    }

    /// Visits each listed n-gram of an order up to 4: its words, their stems, and its count.
    pub(super) fn for_each(
        &self,
        order: usize,
        mut visit: impl FnMut(&[u32], &[Stem], u64) -> Result<()>,
    ) -> Result<()> {
        if order > self.grams.order() {
            return Ok(());
        }
        let mut stems = [Stem::default(); 4];
        self.grams.try_for_each(order - 1, |words, count| {
            for (stem, &word) in stems.iter_mut().zip(words) {
                *stem = self.stems[word as usize];
            }
            if count > 0 { visit(words, &stems[..order], count) } else { Ok(()) }
        })
    }

    pub(super) fn word_packing(&self, order: usize) -> Packing {
        Packing::new(order, self.words.len() as u32)
    }

    pub(super) fn skip_rows(&self, sorted: &Sorted) -> Result<Array<SkipRow>> {
        let row = |row| SkipRow { words: first_two(&sorted.packing, row), count: sorted.packing.value(row) };
        Ok(self.scratch.collect(sorted.len(), sorted.rows().map(row))?)
    }

    /// Joins the phrases with their contexts. Those of a phrase without a count are dropped.
    pub(super) fn join(&self, frequencies: Sorted, by_phrase: Sorted) -> Result<Joined> {
        let mut ids = self.scratch.array(by_phrase.len())?;
        let mut counts = self.scratch.array(by_phrase.len())?;
        let mut phrases = self.scratch.array(frequencies.len())?;
        let id_slots = &mut ids[..];
        let count_slots = &mut counts[..];
        let packing = &by_phrase.packing;
        let mut entries = by_phrase.rows().peekable();
        let mut end = 0;
        for (slot, row) in phrases.iter_mut().zip(frequencies.rows()) {
            let phrase = first_two(&frequencies.packing, row);
            let frequency = frequencies.packing.value(row);
            let start = end;
            let mut unshared = 0;
            while let Some(entry) = entries.next_if(|entry| first_two(packing, entry) <= phrase) {
                match packing.word(entry, 2) {
                    _ if frequency == 0 || first_two(packing, entry) < phrase => {}
                    UNSHARED => unshared = packing.value(entry),
                    id => {
                        id_slots[end] = id;
                        count_slots[end] = packing.value(entry);
                        end += 1;
                    }
                }
            }
            let words = [phrase[0].saturating_sub(1), phrase[1]];
            let size = (end - start) as u64 + unshared;
            *slot = PhraseRow { words, frequency, size, start: start as u64, end: end as u64 };
        }
        ids.truncate(end);
        counts.truncate(end);
        Ok(Joined { phrases, ids, counts })
    }
}

#[inline]
pub(super) fn first_two(packing: &Packing, row: &[u64]) -> Pair {
    [packing.word(row, 0), packing.word(row, 1)]
}
