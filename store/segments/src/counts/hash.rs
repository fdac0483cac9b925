//! The `hash` layout for counts. It has no vocabulary: an n-gram's hash combines the hashes of its words. A count is
//! stored as its rank among the distinct counts, the most common first.
//!
//! | section                | content                                                                  |
//! |------------------------|--------------------------------------------------------------------------|
//! | `counts.layout.params` | the seed of the hashes                                                   |
//! | `table.N`              | [`KeyedTable`]. A value is a rank, or all ones for a rare count          |
//! | `ranks.N.table`        | [`Packed`]: the count of each rank                                       |
//! | `ranks.N.slots`        | [`EliasFano`]: the slots that have a rare count                          |
//! | `ranks.N.rare`         | [`Packed`]: their counts                                                 |

use super::BATCH_SIZE;
use crate::cpu::Cpu;
use crate::cpu::hashing::{extend, hash_word, with_seed};
use crate::cpu::width::{WidthCounts, mask};
use crate::error::{BuildError, FormatError};
use crate::file::{Scope, Sections};
use crate::options::Fingerprint;
use crate::plain::grams::Grams;
use crate::scratch::Scratch;
use crate::succinct::bits::{CountMap, EliasFano, Packed, Searchable, rank_counts};
use crate::succinct::keyed::KeyedTable;
use crate::succinct::vocabulary::Words;
use crate::text::tokens;

/// At most one in this many n-grams may have a rare count: one that is kept outside the hash table, and so takes a
/// second search to read.
const RARE_ONE_IN: u64 = 100;
/// The maximum width in bits of a rank (an index into the table of distinct counts), chosen so that one load reads it.
const MAX_RANK_BITS: u32 = 56;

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
            let (table, ranks) = build_order(scratch, fingerprint, &hashes, &grams.values[level])?;
            sections = sections.nest(format!("table.{}", level + 1), table).nest(format!("ranks.{}", level + 1), ranks);
        }
        Ok(sections)
    })
}

/// Returns the fewest bits for a count's rank among the distinct counts such that at most one in [`RARE_ONE_IN`]
/// n-grams has a rank that does not fit, and the number of those n-grams.
fn choose_width(counts: &[u64], ranks: &CountMap) -> (u32, usize) {
    // A rank must stay below the escape, which is all ones.
    let widths = WidthCounts::from_values(counts.iter().map(|&count| ranks.get(count) + 1));
    let has_few_rare = |&width: &u32| widths.wider_than(width) * RARE_ONE_IN <= widths.total();
    let width = (1..MAX_RANK_BITS).find(has_few_rare).unwrap_or(MAX_RANK_BITS);
    (width, widths.wider_than(width) as usize)
}

/// Builds the hash table (section `table.N`) and the tables of counts (`ranks.N`) for the n-grams of one order.
fn build_order(
    scratch: &Scratch,
    fingerprint: Fingerprint,
    hashes: &[u64],
    counts: &[u64],
) -> Result<(Sections, Sections), BuildError> {
    let (table, ranks) = rank_counts(counts);
    let (width, max_rare) = choose_width(counts, &ranks);
    let escape = mask(width);
    let mut rare = scratch.array::<[u64; 2]>(max_rare)?;
    let mut len = 0;
    let mut slot = 0;
    let encode = |count| {
        let rank = ranks.get(count);
        if rank >= escape {
            rare[len] = [slot, count];
            len += 1;
        }
        slot += 1;
        rank.min(escape)
    };
    let keyed = KeyedTable::build(scratch, fingerprint, hashes, counts, |&count| count > 0, width, encode)?;
    let ranks = Sections::default()
        .nest("table", Packed::build(scratch, table.iter().copied().take(escape as usize)))
        .nest("slots", EliasFano::build(scratch, rare[..len].iter().map(|&[slot, _]| slot)))
        .nest("rare", Packed::build(scratch, rare[..len].iter().map(|&[_, count]| count)));
    Ok((keyed, ranks))
}

struct OrderTable {
    table: KeyedTable,
    common: Packed,
    rare_slots: EliasFano,
    rare: Packed,
}

impl OrderTable {
    fn open(root: &Scope, order: usize) -> Result<Self, FormatError> {
        let ranks = root.nested(format!("ranks.{order}"));
        Ok(Self {
            table: KeyedTable::open(&root.nested(format!("table.{order}")))?,
            common: Packed::open(&ranks.nested("table"))?,
            rare_slots: EliasFano::open(&ranks.nested("slots"))?,
            rare: Packed::open(&ranks.nested("rare"))?,
        })
    }

    #[inline(always)]
    fn count(&self, cpu: impl Cpu, slot: u64, hash: u64) -> u64 {
        let rank = self.table.value(slot);
        let count = if rank == mask(self.table.value_bits()) {
            self.rare_slots.find(cpu, 0..self.rare.len(), slot).map_or(0, |index| self.rare.get(index))
        } else {
            self.common.get(rank)
        };
        // Without a branch on the outcome, the next lookup can start before this one has ended.
        std::hint::select_unpredictable(self.table.holds(slot, hash), count, 0)
    }
}

/// The state of one n-gram's hash table lookup, in a batch whose lookups advance together to overlap their cache
/// misses.
struct Lookup<'a> {
    /// The position of the n-gram in its batch of lookups, which is also where its count is written.
    index: usize,
    order: &'a OrderTable,
    hash: u64,
    slot: u64,
}

pub(super) struct CountTables {
    seed: u64,
    orders: Vec<OrderTable>,
}

impl CountTables {
    pub(super) fn open(root: &Scope, order: usize) -> Result<Self, FormatError> {
        let [seed] = root.nested("counts.layout").params()?;
        let orders = (1..=order).map(|order| OrderTable::open(root, order)).collect::<Result<_, _>>()?;
        Ok(Self { seed, orders })
    }

    /// Returns the table for an n-gram's order, and the n-gram's hash. `None` if the n-gram is empty or too long.
    #[inline(always)]
    fn key(&self, gram: &[u8]) -> Option<(&OrderTable, u64)> {
        let mut len = 0usize;
        let mut hash = self.seed;
        for token in tokens(gram) {
            len += 1;
            hash = extend(hash, hash_word(self.seed, token));
        }
        Some((self.orders.get(len.checked_sub(1)?)?, hash))
    }

    #[inline(always)]
    pub(super) fn count(&self, cpu: impl Cpu, gram: &[u8]) -> u64 {
        match self.key(gram) {
            Some((order, hash)) => order.count(cpu, order.table.slot(hash), hash),
            None => 0,
        }
    }

    #[inline(always)]
    pub(super) fn count_batch(&self, cpu: impl Cpu, grams: &[&[u8]], counts: &mut [u64]) {
        let mut lookups = Vec::with_capacity(BATCH_SIZE);
        for (grams, counts) in grams.chunks(BATCH_SIZE).zip(counts.chunks_mut(BATCH_SIZE)) {
            lookups.clear();
            for (index, gram) in grams.iter().enumerate() {
                lookups.extend(self.key(gram).map(|(order, hash)| Lookup { index, order, hash, slot: 0 }));
            }
            for &Lookup { order, hash, .. } in &lookups {
                order.table.prefetch_pilot(hash);
            }
            for Lookup { order, hash, slot, .. } in &mut lookups {
                *slot = order.table.slot(*hash);
            }
            for &Lookup { order, slot, .. } in &lookups {
                order.table.prefetch(slot);
            }
            for &Lookup { index, order, hash, slot } in &lookups {
                counts[index] = order.count(cpu, slot, hash);
            }
        }
    }

    /// Looks up every prefix of an n-gram, setting entry `n` of the output array to the count of its first `n + 1`
    /// words.
    #[inline(always)]
    pub(super) fn prefix_counts(&self, cpu: impl Cpu, texts: &[&[u8]], counts: &mut [u64]) {
        let mut hash = self.seed;
        for ((text, count), order) in texts.iter().zip(counts).zip(&self.orders) {
            hash = extend(hash, hash_word(self.seed, text));
            *count = order.count(cpu, order.table.slot(hash), hash);
        }
    }
}
