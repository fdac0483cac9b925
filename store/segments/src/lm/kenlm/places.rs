//! Where the parts of a KenLM binary lie, which follows from its header. Places are bytes from the start of the file.

use super::structure::Bins;
use crate::cpu::width::width_of;

/// Hands out the parts of a file one after another.
struct Cursor(u64);

impl Cursor {
    fn take(&mut self, bytes: u64) -> u64 {
        let start = self.0;
        self.0 += bytes;
        start
    }

    fn take_table(&mut self, entries: u64, multiplier: f32, value_bytes: u64) -> TablePlace {
        /// Keeps the offsets of a damaged file from overflowing.
        const MAX_BUCKETS: u64 = 1 << 52;
        // The product is rounded to an `f32`, and every later place depends on that.
        let buckets = ((multiplier * entries as f32) as u64).clamp(entries + 1, MAX_BUCKETS);
        let bucket_bytes = 8 + value_bytes;
        TablePlace { start: self.take(buckets * bucket_bytes), buckets, bucket_bytes }
    }
}

#[derive(Clone, Copy)]
pub(super) struct TablePlace {
    pub(super) start: u64,
    pub(super) buckets: u64,
    pub(super) bucket_bytes: u64,
}

pub(super) struct ProbingPlaces {
    /// A version, and the number of words, in 32 bits each.
    pub(super) word_count: u64,
    pub(super) word_ids: TablePlace,
    pub(super) unigrams: u64,
    pub(super) unigram_bytes: u64,
    /// From the bigrams on.
    pub(super) tables: Vec<TablePlace>,
    pub(super) end: u64,
}

impl ProbingPlaces {
    pub(super) fn new(counts: &[u64], header_len: u64, multiplier: f32, has_rest_costs: bool) -> Self {
        let weights_bytes = if has_rest_costs { 12 } else { 8 };
        let mut cursor = Cursor(header_len);
        let word_count = cursor.take(8);
        let word_ids = cursor.take_table(counts[0], multiplier, 4);
        // One more, for an `<unk>` that the count leaves out.
        let unigrams = cursor.take((counts[0] + 1) * weights_bytes);
        let value_bytes = |level: usize| if level + 1 < counts.len() { weights_bytes } else { 4 };
        let tables =
            (1..counts.len()).map(|level| cursor.take_table(counts[level], multiplier, value_bytes(level))).collect();
        Self { word_count, word_ids, unigrams, unigram_bytes: weights_bytes, tables, end: cursor.0 }
    }
}

/// A probability, a backoff and a pointer.
pub(super) const TRIE_UNIGRAM_BYTES: u64 = 16;
/// An exact probability is stored without its sign.
const EXACT_LOGPROB_BITS: u32 = 31;
const EXACT_BACKOFF_BITS: u32 = 32;

/// A field of a trie's entries.
#[derive(Clone, Copy, Default)]
pub(super) struct Field {
    /// In bits from the start of the entry.
    pub(super) offset: u32,
    pub(super) bits: u32,
}

/// One order of a trie, from the bigrams on. The top order has neither backoffs nor pointers.
#[derive(Clone, Copy, Default)]
pub(super) struct LevelPlace {
    /// With an array, the place of its version and its limit.
    pub(super) start: u64,
    pub(super) array: u64,
    /// 0 for whole pointers.
    pub(super) array_len: u64,
    pub(super) entries: u64,
    pub(super) len: u64,
    pub(super) entry_bits: u64,
    pub(super) word_bits: u32,
    pub(super) logprob: Field,
    pub(super) backoff: Field,
    pub(super) pointer: Field,
    pub(super) logprob_bins: u64,
    pub(super) backoff_bins: u64,
}

pub(super) struct TriePlaces {
    /// The number of words without `<unk>`, and then their hashes.
    pub(super) word_count: u64,
    /// With bins, the place of their version and widths.
    pub(super) bins: u64,
    pub(super) unigrams: u64,
    pub(super) levels: Vec<LevelPlace>,
    pub(super) end: u64,
}

/// How many high bits of `pointers` pointers, of which `last` is the greatest, move to an array: the number up to `most`
/// that leaves the fewest bits in all, and of those the least.
fn moved_bits(pointers: u64, last: u64, most: u8) -> u32 {
    let width = width_of(last);
    let growth = |moved: &u32| (64 * (last >> (width - moved))) as i64 - (pointers * u64::from(*moved)) as i64;
    (0..=width.min(most.into())).min_by_key(growth).unwrap_or(0)
}

impl LevelPlace {
    fn place_weights(&mut self, cursor: &mut Cursor, bins: Option<Bins>, is_top: bool) {
        let [logprob_bits, backoff_bits] = bins.map_or([EXACT_LOGPROB_BITS, EXACT_BACKOFF_BITS], |bins| {
            [bins.logprob_bits, bins.backoff_bits].map(u32::from)
        });
        let backoff_bits = if is_top { 0 } else { backoff_bits };
        self.logprob = Field { offset: self.word_bits, bits: logprob_bits };
        self.backoff = Field { offset: self.word_bits, bits: backoff_bits };
        self.pointer.offset = self.word_bits + logprob_bits + backoff_bits;
        if bins.is_none() {
            self.backoff.offset += logprob_bits;
            return;
        }
        self.logprob.offset += backoff_bits;
        self.logprob_bins = cursor.take(4 << logprob_bits);
        self.backoff_bins = cursor.take(if is_top { 0 } else { 4 << backoff_bits });
    }

    /// `children` is the length of the next level, if there is one.
    fn place_entries(&mut self, cursor: &mut Cursor, children: Option<u64>, array_bits: Option<u8>) {
        self.start = cursor.0;
        self.pointer.bits = children.map_or(0, width_of);
        if let Some((children, most)) = children.zip(array_bits) {
            self.pointer.bits -= moved_bits(self.len + 1, children, most);
            self.array = self.start.next_multiple_of(8) + 8;
            self.array_len = (children >> self.pointer.bits) + 1;
            // The room for aligning the array is taken whether or not it is needed.
            cursor.take(7 + 8 + 8 * self.array_len);
        }
        self.entry_bits = (self.pointer.offset + self.pointer.bits).into();
        // A last entry has only a pointer, and eight bytes follow for loads that overshoot.
        self.entries = cursor.take(((self.len + 1) * self.entry_bits).div_ceil(8) + 8);
    }
}

impl TriePlaces {
    pub(super) fn new(counts: &[u64], header_len: u64, bins: Option<Bins>, array_bits: Option<u8>) -> Self {
        let mut cursor = Cursor(header_len);
        let word_count = cursor.take(8 + 8 * counts[0]);
        let bins_start = cursor.take(if bins.is_some() { 8 } else { 0 });
        let unplaced = |&len: &u64| LevelPlace { len, word_bits: width_of(counts[0]), ..LevelPlace::default() };
        let mut levels: Vec<LevelPlace> = counts[1..].iter().map(unplaced).collect();
        for (level, order) in levels.iter_mut().zip(2..) {
            level.place_weights(&mut cursor, bins, order == counts.len());
        }
        let unigrams = cursor.take((counts[0] + 2) * TRIE_UNIGRAM_BYTES);
        for (level, order) in levels.iter_mut().zip(2..) {
            level.place_entries(&mut cursor, counts.get(order).copied(), array_bits);
        }
        Self { word_count, bins: bins_start, unigrams, levels, end: cursor.0 }
    }
}
