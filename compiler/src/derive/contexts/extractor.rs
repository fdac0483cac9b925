//! Extracts from n-gram counts the sorted tables for scoring relatedness: phrases (words or bigrams) with their
//! contexts (each the word before and the word after a phrase), phrase frequencies, and the pairs of words at the ends
//! of trigrams.

use gramstore_segments::contexts::{Pair, SkipRow};
use gramstore_segments::plain::grams::Grams;
use gramstore_segments::scratch::Array;

use crate::derive::stems::{Stem, Stems};
use crate::error::{Error, Result, excerpt};
use crate::message::{Message, message, option_with};
use crate::sort::{Combine, Packing, Sort, Sorted, Sorter, ValueKind};
use crate::workspace::Workspace;

/// Yields the three ways to split a trigram or 4-gram into a phrase (a word or bigram) and its context (the two other
/// words), except those that the TrWP relatedness measure drops because of stop words.
#[inline(always)]
fn contexts_of(words: &[Stem]) -> impl Iterator<Item = (&[Stem], [Stem; 2])> {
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

/// Returns the two-id sort key of a one- or two-word phrase: 0 and the stem's id, or the first stem's id plus one and
/// the second's.
#[inline]
fn phrase_key(words: &[Stem]) -> Pair {
    [if words.len() == 1 { 0 } else { words[0].id() + 1 }, words[words.len() - 1].id()]
}

#[inline]
pub(super) fn first_two(packing: &Packing, row: &[u64]) -> Pair {
    [packing.word(row, 0), packing.word(row, 1)]
}

/// Returns the hint, for an overflow error, to build only a store's counts file and skip its contexts file (the data
/// for scoring relatedness).
fn counts_only_hint() -> Message {
    message!["pass ", option_with("segments", "counts")]
}

const ADD_UP: Combine = Combine {
    values: u64::checked_add,
    conflict: &|_| {
        Error::limit("counts overflow 64 bits when their lower-cased stems are added up").help(counts_only_hint())
    },
};

/// Configures an external sort that adds up the counts of rows with equal keys. Two such sorts run at once, so one
/// whose keys have over two ids (words or bigrams with the word before and the word after) gets three quarters of the
/// memory, and any other a quarter.
pub(super) fn summing(packing: Packing, max_rows: usize) -> Sort<'static> {
    let share = if packing.order() > 2 { 0.75 } else { 0.25 };
    Sort { packing, kind: ValueKind::Count, combine: ADD_UP, max_rows, share }
}

pub(super) struct Extractor<'a> {
    workspace: &'a Workspace<'a>,
    grams: &'a Grams<u64>,
    stems: &'a Stems,
}

impl<'a> Extractor<'a> {
    pub(super) fn new(workspace: &'a Workspace<'a>, grams: &'a Grams<u64>, stems: &'a Stems) -> Self {
        Self { workspace, grams, stems }
    }

    /// Returns the number of n-grams of `order` in the trie of counts, including placeholder nodes without a count.
    fn len(&self, order: usize) -> usize {
        self.grams.values.get(order - 1).map_or(0, |counts| counts.len())
    }

    fn packing(&self, order: usize) -> Packing {
        Packing::new(order, self.stems.texts.len() as u32)
    }

    /// Feeds an external sort in parallel, by calling the callback `push` with the stems and count of each n-gram that
    /// has a count. Only the n-gram lengths in `orders` are read, which must be at most 4.
    fn push_grams(
        &self,
        orders: &[usize],
        sorter: &mut Sorter,
        push: impl Fn(&[Stem], u64, &mut Sorter) -> Result<()> + Sync,
    ) -> Result<()> {
        /// How many slices of the n-grams there are per thread, to balance the load. The n-grams of frequent words give
        /// fewer rows, so equal slices take unequal times.
        const PARTS_PER_THREAD: usize = 8;
        let parts = PARTS_PER_THREAD * self.workspace.threads;
        sorter.push_parts((0..parts).collect(), |part, sorter| {
            let mut stems = [Stem::default(); 4];
            for &order in orders.iter().filter(|&&order| order <= self.grams.order()) {
                let len = self.len(order);
                self.grams.try_for_each_in(
                    order - 1,
                    len * part / parts..len * (part + 1) / parts,
                    |words, count| {
                        for (stem, &word) in stems.iter_mut().zip(words) {
                            *stem = self.stems.of_words[word as usize];
                        }
                        if count > 0 { push(&stems[..order], count, sorter) } else { Ok(()) }
                    },
                )?;
            }
            Ok(())
        })
    }

    /// Returns a sorted table of each stemmed one- or two-word phrase and its corpus count. Every stem has a row, even
    /// with count 0.
    pub(super) fn frequencies(&self) -> Result<Sorted> {
        let words = self.stems.texts.len();
        summing(self.packing(2), words + self.len(1) + self.len(2)).run(self.workspace, |sorter| {
            (0..words as u32).try_for_each(|word| sorter.push(&[0, word], 0))?;
            self.push_grams(&[1, 2], sorter, |words, count, sorter| sorter.push(&phrase_key(words), count))
        })
    }

    pub(super) fn skips(&self) -> Result<Array<SkipRow>> {
        let packing = self.packing(2);
        let conflict = |ends: &[u32]| {
            let [a, b] = [ends[0], ends[1]].map(|stem| excerpt(self.stems.texts.get(stem).as_bytes()));
            Error::limit(format!(
                "the counts of the trigrams with {a} and {b} at their ends overflow 64 bits when added"
            ))
            .help(counts_only_hint())
        };
        let sort = Sort { combine: Combine { conflict: &conflict, ..ADD_UP }, ..summing(packing, self.len(3)) };
        let sorted = sort.run(self.workspace, |sorter| {
            self.push_grams(&[3], sorter, |words, count, sorter| match (words[0], words[2]) {
                (a, b) if a.is_stop() || b.is_stop() => Ok(()),
                (a, b) => sorter.push(&[a.id().min(b.id()), a.id().max(b.id())], count),
            })
        })?;
        let skip = |row: &[u64]| SkipRow { words: first_two(&packing, row), count: packing.value(row) };
        Ok(self.workspace.scratch.collect(sorted.len(), sorted.map(0..sorted.len(), skip))?)
    }

    /// Returns a table of how often each phrase (a word or bigram) occurs in each context (the word before and the word
    /// after a phrase) in trigrams and 4-grams, sorted by context. Rows that the TrWP relatedness measure drops because
    /// of stop words are left out.
    pub(super) fn by_context(&self) -> Result<Sorted> {
        summing(self.packing(4), 3 * (self.len(3) + self.len(4))).run(self.workspace, |sorter| {
            self.push_grams(&[3, 4], sorter, |words, count, sorter| {
                contexts_of(words).try_for_each(|(phrase, context)| {
                    let key = phrase_key(phrase);
                    sorter.push(&[context[0].id(), context[1].id(), key[0], key[1]], count)
                })
            })
        })
    }
}
