//! The tables of contexts by external sorts.

use std::collections::BTreeMap;

use gramstore_segments::contexts::{Pair, SkipRow};
use gramstore_segments::scratch::Array;

use super::extractor::{ADD_UP, Extractor, Tables, UNSHARED, check_shared, contexts_of, first_two};
use crate::derive::stems::Stem;
use crate::error::Result;
use crate::sort::{Packing, Sorted, Sorter};

/// In a sort a phrase is two ids: 0 and the word, or the first word plus one and the second.
#[inline]
fn phrase_key(words: &[Stem]) -> Pair {
    [if words.len() == 1 { 0 } else { words[0].id() + 1 }, words[words.len() - 1].id()]
}

impl Extractor<'_> {
    pub(super) fn locally(&self) -> Result<Tables> {
        let (numbered, (frequencies, skips)) =
            rayon::join(|| self.number_contexts(self.by_context()?), || (self.frequencies(), self.skips()));
        let (context_words, by_phrase) = numbered?;
        Ok(Tables { frequencies: frequencies?, skips: skips?, context_words, by_phrase })
    }

    /// Two sorts run at a time: one of contexts, with three quarters of the memory, and a small one.
    fn sort(&self, packing: Packing, most_rows: usize, fill: impl FnOnce(&mut Sorter) -> Result<()>) -> Result<Sorted> {
        let quarters = if packing.order() > 2 { 3 } else { 1 };
        let memory = self.scratch.working_memory() / 4 * quarters;
        let mut sorter = Sorter::new(self.scratch, packing, ADD_UP, most_rows, memory)?;
        fill(&mut sorter)?;
        sorter.finish()
    }

    fn frequencies(&self) -> Result<Sorted> {
        self.sort(self.word_packing(2), self.words.len() + self.len(1) + self.len(2), |sorter| {
            (0..self.words.len() as u32).try_for_each(|word| sorter.push(&[0, word], 0))?;
            (1..=2).try_for_each(|order| self.for_each(order, |_, words, count| sorter.push(&phrase_key(words), count)))
        })
    }

    fn skips(&self) -> Result<Array<SkipRow>> {
        let packing = self.word_packing(2);
        let sorted = self.sort(packing, self.len(3), |sorter| {
            self.for_each(3, |_, words, count| match (words[0], words[2]) {
                (a, b) if a.is_stop() || b.is_stop() => Ok(()),
                (a, b) => sorter.push(&[a.id().min(b.id()), a.id().max(b.id())], count),
            })
        })?;
        self.skip_rows(&sorted)
    }

    /// Rows of a context, a phrase and their count, after lexical pruning.
    fn by_context(&self) -> Result<Sorted> {
        self.sort(self.word_packing(4), 3 * (self.len(3) + self.len(4)), |sorter| {
            let mut extract = |_: &[u32], words: &[Stem], count: u64| {
                contexts_of(words).try_for_each(|(phrase, context)| {
                    let key = phrase_key(phrase);
                    sorter.push(&[context[0].id(), context[1].id(), key[0], key[1]], count)
                })
            };
            (3..=4).try_for_each(|order| self.for_each(order, &mut extract))
        })
    }

    fn number_contexts(&self, by_context: Sorted) -> Result<(Array<Pair>, Sorted)> {
        let packing = by_context.packing;
        // Contexts that as many phrases share get consecutive ids, those of the most phrases first.
        let mut contexts_by_phrases: BTreeMap<usize, u64> = BTreeMap::new();
        for group in by_context.groups(2).filter(|group| group.len() > 1) {
            *contexts_by_phrases.entry(group.len()).or_default() += 1;
        }
        let mut next_ids = BTreeMap::new();
        let mut shared = 0;
        for (phrases, contexts) in contexts_by_phrases.into_iter().rev() {
            next_ids.insert(phrases, shared);
            shared += contexts;
        }
        check_shared(shared)?;

        let mut words = self.scratch.array(shared as usize)?;
        let by_phrase = self.sort(Packing::new(3, UNSHARED), by_context.len(), |sorter| {
            for group in by_context.groups(2) {
                let mut id = UNSHARED;
                if let Some(next) = next_ids.get_mut(&group.len()) {
                    id = *next as u32;
                    *next += 1;
                }
                for row in group {
                    // The contexts of one phrase alone are only counted.
                    let mut count = 1;
                    if id != UNSHARED {
                        words[id as usize] = first_two(&packing, row);
                        count = packing.value(row);
                    }
                    sorter.push(&[packing.word(row, 2), packing.word(row, 3), id], count)?;
                }
            }
            Ok(())
        })?;
        Ok((words, by_phrase))
    }
}
