//! The layout `hash`. It has no vocabulary: an n-gram's hash joins the hashes of its words.
//!
//! | section                | content                                                                  |
//! |------------------------|--------------------------------------------------------------------------|
//! | `counts.layout.params` | the seed of the hashes                                                   |
//! | `table.N`              | [`KeyedTable`]. A value is a rank, or all ones for a rare count          |
//! | `ranks.N.table`        | [`Packed`]: the count of each rank                                       |
//! | `ranks.N.slots`        | [`EliasFano`]: the slots that have a rare count                          |
//! | `ranks.N.rare`         | [`Packed`]: their counts                                                 |

use super::GROUP;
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

/// At most one count in this many is rare, and takes a second search.
const RARITY: u64 = 100;
/// A rank this wide is still one load.
const WIDEST_RANK: u32 = 56;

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

/// The least width of a rank that leaves few counts rare, and how many it leaves.
fn choose_width(counts: &[u64], ranks: &CountMap) -> (u32, usize) {
    // A rank must stay below the escape, which is all ones.
    let widths = WidthCounts::of(counts.iter().map(|&count| ranks.get(count) + 1));
    let leaves_few = |&width: &u32| widths.wider_than(width) * RARITY <= widths.total();
    let width = (1..WIDEST_RANK).find(leaves_few).unwrap_or(WIDEST_RANK);
    (width, widths.wider_than(width) as usize)
}

/// The sections `table.N` and `ranks.N`.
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

struct Order {
    table: KeyedTable,
    common: Packed,
    rare_slots: EliasFano,
    rare: Packed,
}

impl Order {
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

/// One lookup of a batch.
struct Search<'a> {
    /// Its position in the group.
    index: usize,
    order: &'a Order,
    hash: u64,
    slot: u64,
}

pub(super) struct CountTables {
    seed: u64,
    orders: Vec<Order>,
}

impl CountTables {
    pub(super) fn open(root: &Scope, order: usize) -> Result<Self, FormatError> {
        let [seed] = root.nested("counts.layout").params()?;
        let orders = (1..=order).map(|order| Order::open(root, order)).collect::<Result<_, _>>()?;
        Ok(Self { seed, orders })
    }

    /// The table and the hash of an n-gram whose order the segment has.
    #[inline(always)]
    fn key(&self, gram: &[u8]) -> Option<(&Order, u64)> {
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
        let mut searches = Vec::with_capacity(GROUP);
        for (grams, counts) in grams.chunks(GROUP).zip(counts.chunks_mut(GROUP)) {
            searches.clear();
            for (index, gram) in grams.iter().enumerate() {
                searches.extend(self.key(gram).map(|(order, hash)| Search { index, order, hash, slot: 0 }));
            }
            for &Search { order, hash, .. } in &searches {
                order.table.prefetch_pilot(hash);
            }
            for Search { order, hash, slot, .. } in &mut searches {
                *slot = order.table.slot(*hash);
            }
            for &Search { order, slot, .. } in &searches {
                order.table.prefetch(slot);
            }
            for &Search { index, order, hash, slot } in &searches {
                counts[index] = order.count(cpu, slot, hash);
            }
        }
    }

    /// Sets `counts[n]` to the count of the first `n + 1` words.
    #[inline(always)]
    pub(super) fn prefix_counts(&self, cpu: impl Cpu, texts: &[&[u8]], counts: &mut [u64]) {
        let mut hash = self.seed;
        for ((text, count), order) in texts.iter().zip(counts).zip(&self.orders) {
            hash = extend(hash, hash_word(self.seed, text));
            *count = order.count(cpu, order.table.slot(hash), hash);
        }
    }
}
