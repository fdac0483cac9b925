//! The layout `hash`: for each order a [`KeyedTable`] as `table.N`. It has no vocabulary: an n-gram's
//! hash joins the hashes of its words. `counts.layout.params` is the seed of both.

use super::GROUP;
use crate::bits::RankedCounts;
use crate::cpu::Cpu;
use crate::error::{BuildError, FormatError};
use crate::file::{Scope, Sections};
use crate::grams::Grams;
use crate::hashing::{extend, hash_word, with_seed};
use crate::keyed::KeyedTable;
use crate::options::Fingerprint;
use crate::scratch::Scratch;
use crate::tokens::tokens;
use crate::vocabulary::Words;

pub(super) fn build(
    scratch: &Scratch,
    words: &Words,
    grams: &Grams<u64>,
    fingerprint: Fingerprint,
) -> Result<Sections, BuildError> {
    with_seed(|seed| {
        let word_hashes = scratch.collect(words.len(), words.iter().map(|word| hash_word(seed, word.as_bytes())))?;
        let word_hashes = &word_hashes[..];
        let mut sections = Sections::default().nest("counts.layout", Sections::with_params(&[seed]));
        let mut hashes = scratch.array(0)?;
        for level in 0..grams.order() {
            hashes = grams.hashes(scratch, level, seed, &hashes, |word| word_hashes[word as usize])?;
            let (table, counts) =
                KeyedTable::build(scratch, fingerprint, &hashes, &grams.values[level], |&count| count > 0)?;
            sections = sections.nest(format!("table.{}", level + 1), table).join(super::ranks(scratch, level, &counts));
        }
        Ok(sections)
    })
}

pub(super) struct CountTables {
    seed: u64,
    tables: Vec<KeyedTable>,
    pub(super) ranks: Vec<RankedCounts>,
}

impl CountTables {
    pub(super) fn open(root: &Scope, ranks: Vec<RankedCounts>) -> Result<Self, FormatError> {
        let [seed] = root.nested("counts.layout").params()?;
        let tables = (1..=ranks.len()).map(|order| KeyedTable::open(&root.nested(format!("table.{order}"))));
        Ok(Self { seed, tables: tables.collect::<Result<_, _>>()?, ranks })
    }

    /// The level and the hash of an n-gram whose order the segment has.
    #[inline(always)]
    fn key(&self, gram: &[u8]) -> Option<(usize, u64)> {
        let (mut len, mut hash) = (0usize, self.seed);
        for token in tokens(gram) {
            (len, hash) = (len + 1, extend(hash, hash_word(self.seed, token)));
        }
        len.checked_sub(1).filter(|&level| level < self.tables.len()).map(|level| (level, hash))
    }

    #[inline(always)]
    fn lookup(&self, cpu: impl Cpu, level: usize, hash: u64) -> u64 {
        let slot = self.tables[level].slot(hash);
        self.ranks[level].prefetch(slot);
        if self.tables[level].holds(slot, hash) { self.ranks[level].get(cpu, slot) } else { 0 }
    }

    #[inline(always)]
    pub(super) fn count(&self, cpu: impl Cpu, gram: &[u8]) -> u64 {
        match self.key(gram) {
            Some((level, hash)) => self.lookup(cpu, level, hash),
            None => 0,
        }
    }

    #[inline(always)]
    pub(super) fn count_batch(&self, cpu: impl Cpu, grams: &[&[u8]], counts: &mut [u64]) {
        let mut searches = Vec::with_capacity(GROUP);
        for (grams, counts) in grams.chunks(GROUP).zip(counts.chunks_mut(GROUP)) {
            searches.clear();
            for (index, gram) in grams.iter().enumerate() {
                if let Some((level, hash)) = self.key(gram) {
                    self.tables[level].prefetch_pilot(hash);
                    searches.push((index, level, hash, 0));
                }
            }
            for (_, level, hash, slot) in &mut searches {
                *slot = self.tables[*level].slot(*hash);
                self.ranks[*level].prefetch_entry(*slot);
            }
            searches.retain(|&(_, level, hash, slot)| self.tables[level].holds(slot, hash));
            for &(_, level, _, slot) in &searches {
                self.ranks[level].prefetch(slot);
            }
            for &(index, level, _, slot) in &searches {
                counts[index] = self.ranks[level].get(cpu, slot);
            }
        }
    }

    /// Sets `counts[n]` to the count of the first `n + 1` words.
    #[inline(always)]
    pub(super) fn prefix_counts(&self, cpu: impl Cpu, texts: &[&[u8]], counts: &mut [u64]) {
        let mut hash = self.seed;
        for (level, (text, count)) in texts.iter().zip(counts).enumerate() {
            hash = extend(hash, hash_word(self.seed, text));
            *count = self.lookup(cpu, level, hash);
        }
    }
}
