//! The `pef` and `ef` layouts for counts. They store a [`Vocabulary`] as `vocabulary`, most frequent word first, a
//! [`Trie`], and [`RankedCounts`] as `ranks.N`. A node that exists only as a prefix or suffix of others has count 0.

use rayon::prelude::*;

use super::BATCH_SIZE;
use crate::cpu::Cpu;
use crate::error::{BuildError, FormatError};
use crate::file::{Scope, Sections};
use crate::plain::grams::{Grams, MAX_ORDER};
use crate::scratch::Scratch;
use crate::succinct::bits::{Lookahead, RankedCounts};
use crate::succinct::trie::{self, IdCoding, Trie, Walks};
use crate::succinct::vocabulary::{Vocabulary, WordQueue, Words};
use crate::text::tokens;

pub(super) fn build(
    scratch: &Scratch,
    words: &Words,
    grams: &Grams<u64>,
    coding: IdCoding,
    remap: usize,
) -> Result<Sections, BuildError> {
    let ranks =
        || grams.values.par_iter().map(|counts| RankedCounts::build(scratch, counts)).collect::<Result<Vec<_>, _>>();
    let (shape, (ranks, vocabulary)) = rayon::join(
        || trie::build(scratch, &grams.levels, coding, remap),
        || rayon::join(ranks, || Vocabulary::build(scratch, words)),
    );
    let mut sections = Sections::default().nest("vocabulary", vocabulary?).join(shape?);
    for (ranks, order) in ranks?.into_iter().zip(1..) {
        sections = sections.nest(format!("ranks.{order}"), ranks);
    }
    Ok(sections)
}

pub(super) struct CountTrie {
    pub(super) vocabulary: Vocabulary,
    pub(super) trie: Trie,
    pub(super) ranks: Vec<RankedCounts>,
}

impl CountTrie {
    pub(super) fn open(root: &Scope, order: usize) -> Result<Self, FormatError> {
        let ranks = (1..=order)
            .map(|order| RankedCounts::open(&root.nested(format!("ranks.{order}"))))
            .collect::<Result<Vec<_>, _>>()?;
        let vocabulary = Vocabulary::open(&root.nested("vocabulary"))?;
        let trie = Trie::open(root, vocabulary.len())?;
        root.nested("trie").ensure(trie.order() == ranks.len() && ranks[0].len() == vocabulary.len().into())?;
        Ok(Self { vocabulary, trie, ranks })
    }

    #[inline(always)]
    pub(super) fn count(&self, cpu: impl Cpu, gram: &[u8]) -> u64 {
        let mut texts = [&gram[..0]; MAX_ORDER];
        let mut len = 0;
        for token in tokens(gram) {
            let Some(text) = texts[..self.ranks.len()].get_mut(len) else { return 0 };
            *text = token;
            len += 1;
        }
        let Some(ranks) = self.ranks.get(len.wrapping_sub(1)) else { return 0 };
        let mut ids = [0; MAX_ORDER];
        let mut words = [0; MAX_ORDER];
        self.vocabulary.guess(&texts[..len], &mut ids[..len]);
        // The guessed ids are confirmed last, so that the words' text is prefetched during the trie search.
        self.trie.prefetch_children(ids[0] as u32);
        for (word, &id) in words.iter_mut().zip(&ids[..len]) {
            self.vocabulary.prefetch_text(id);
            *word = id as u32;
        }
        let Some(node) = self.trie.find(cpu, &words[..len], ranks) else { return 0 };
        let is_confirmed = texts[..len].iter().zip(words).all(|(text, word)| self.vocabulary.confirms(text, word));
        if is_confirmed { ranks.get(cpu, node) } else { 0 }
    }

    #[inline(always)]
    pub(super) fn count_batch(&self, cpu: impl Cpu, grams: &[&[u8]], counts: &mut [u64]) {
        const ABSENT: u32 = u32::MAX;
        let mut queue = WordQueue::default();
        let mut ends = Vec::new();
        let mut words = Vec::new();
        let mut walks = Walks::default();
        let mut found = Vec::new();
        for (grams, counts) in grams.chunks(BATCH_SIZE).zip(counts.chunks_mut(BATCH_SIZE)) {
            words.clear();
            for gram in grams {
                queue.push(gram, &mut words);
                ends.push(words.len());
            }
            queue.look_up(&self.vocabulary, &mut words, ABSENT);
            let mut start = 0;
            for (end, ticket) in ends.drain(..).zip(0..) {
                let gram = &words[start..end];
                start = end;
                if (1..=self.ranks.len()).contains(&gram.len()) && !gram.contains(&ABSENT) {
                    walks.push(ticket, gram);
                }
            }
            walks.run(cpu, &self.trie, |ticket, level, node| found.push((ticket, level, node)));
            for &(_, level, node) in &found {
                self.ranks[level].prefetch_entry(node);
            }
            for &(_, level, node) in &found {
                self.ranks[level].prefetch(node);
            }
            for (ticket, level, node) in found.drain(..) {
                counts[ticket as usize] = self.ranks[level].get(cpu, node);
            }
        }
    }

    /// Looks up every prefix of an n-gram, setting entry `n` of the output array to the count of its first `n + 1`
    /// words. Stops at the first prefix that is not in the trie, and leaves the remaining counts unchanged.
    #[inline(always)]
    pub(super) fn prefix_counts(&self, cpu: impl Cpu, texts: &[&[u8]], counts: &mut [u64]) {
        let mut words = [0; MAX_ORDER];
        let mut node = 0;
        for (level, (text, count)) in texts.iter().zip(counts).enumerate() {
            let Some(word) = self.vocabulary.id(text) else { return };
            words[level] = word;
            let found = if level == 0 { Some(word.into()) } else { self.trie.extend(cpu, node, &words[..=level]) };
            let Some(found) = found else { return };
            node = found;
            *count = self.ranks[level].get(cpu, node);
        }
    }
}
