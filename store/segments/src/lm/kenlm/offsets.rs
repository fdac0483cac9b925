//! Computes from the header where each part of a KenLM binary is. Offsets are in bytes from the start of the file.

use super::structure::Bins;
use crate::cpu::width::width_of;

/// Assigns offsets to consecutive parts of a file.
struct Cursor(u64);

impl Cursor {
    fn take(&mut self, bytes: u64) -> u64 {
        let start = self.0;
        self.0 += bytes;
        start
    }

    fn take_table(&mut self, entries: u64, multiplier: f32, value_bytes: u64) -> TableLayout {
        /// The maximum number of buckets in a table, which keeps the offsets of a damaged file from overflowing.
        const MAX_BUCKETS: u64 = 1 << 52;
        // The product must be rounded to an `f32`, because every later offset depends on that rounding.
        let buckets = ((multiplier * entries as f32) as u64).clamp(entries + 1, MAX_BUCKETS);
        let bucket_bytes = 8 + value_bytes;
        TableLayout { start: self.take(buckets * bucket_bytes), buckets, bucket_bytes }
    }
}

/// The offset and the size of one probing hash table.
#[derive(Clone, Copy)]
pub(super) struct TableLayout {
    pub(super) start: u64,
    pub(super) buckets: u64,
    pub(super) bucket_bytes: u64,
}

/// The byte offset of each part of a KenLM binary that uses probing hash tables.
pub(super) struct ProbingOffsets {
    /// The offset of the vocabulary's header in a KenLM binary: a format version number and the number of words, 32
    /// bits each.
    pub(super) word_count: u64,
    pub(super) word_ids: TableLayout,
    pub(super) unigrams: u64,
    pub(super) unigram_bytes: u64,
    /// The offset and the size of each order's hash table, starting with the bigrams.
    pub(super) tables: Vec<TableLayout>,
    pub(super) end: u64,
}

impl ProbingOffsets {
    pub(super) fn new(counts: &[u64], header_len: u64, multiplier: f32, has_rest_costs: bool) -> Self {
        let weights_bytes = if has_rest_costs { 12 } else { 8 };
        let mut cursor = Cursor(header_len);
        let word_count = cursor.take(8);
        let word_ids = cursor.take_table(counts[0], multiplier, 4);
        // There is one extra unigram, for an `<unk>` that the count omits.
        let unigrams = cursor.take((counts[0] + 1) * weights_bytes);
        let value_bytes = |level: usize| if level + 1 < counts.len() { weights_bytes } else { 4 };
        let tables =
            (1..counts.len()).map(|level| cursor.take_table(counts[level], multiplier, value_bytes(level))).collect();
        Self { word_count, word_ids, unigrams, unigram_bytes: weights_bytes, tables, end: cursor.0 }
    }
}

/// The size of a trie's unigram entry: a probability, a backoff and a pointer.
pub(super) const TRIE_UNIGRAM_BYTES: u64 = 16;
/// The width, in bits, of an unquantized probability in a KenLM trie, which stores it without its sign bit.
const EXACT_LOGPROB_BITS: u32 = 31;
const EXACT_BACKOFF_BITS: u32 = 32;

/// The position and the width of one bit field in a trie's entries.
#[derive(Clone, Copy, Default)]
pub(super) struct Field {
    /// The position of a bit field, in bits from the start of its packed trie entry.
    pub(super) offset: u32,
    pub(super) bits: u32,
}

/// The offsets and the field widths of one order of a trie, for order 2 or higher. The top order has neither backoffs
/// nor pointers.
#[derive(Clone, Copy, Default)]
pub(super) struct LevelLayout {
    /// The byte offset of this trie level in the KenLM binary. If the level's pointers are compressed, the format
    /// version number and the bit limit of their array are stored there.
    pub(super) start: u64,
    pub(super) array: u64,
    /// The number of items in the array of high pointer bits, or 0 if the entries hold whole pointers.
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

/// The byte offset of each part of a KenLM binary that uses the trie structure.
pub(super) struct TrieOffsets {
    /// The offset of the vocabulary: the number of words without `<unk>`, followed by their hashes.
    pub(super) word_count: u64,
    /// The offset in a KenLM binary of the quantization format's version number and the code widths, if the trie is
    /// quantized.
    pub(super) bins: u64,
    pub(super) unigrams: u64,
    pub(super) levels: Vec<LevelLayout>,
    pub(super) end: u64,
}

/// Returns how many high bits of each trie pointer KenLM's compression moves to an array, given the number of
/// `pointers` and the greatest one, `last`. This is the smallest number up to `max_bits` that minimises the total size.
fn array_bit_count(pointers: u64, last: u64, max_bits: u8) -> u32 {
    let width = width_of(last);
    let growth = |moved: &u32| (64 * (last >> (width - moved))) as i64 - (pointers * u64::from(*moved)) as i64;
    (0..=width.min(max_bits.into())).min_by_key(growth).unwrap_or(0)
}

impl LevelLayout {
    fn lay_out_weights(&mut self, cursor: &mut Cursor, bins: Option<Bins>, is_top: bool) {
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

    /// Assigns the file offsets of one trie level's array of high pointer bits and of its packed n-grams. `children` is
    /// the number of n-grams in the next level, if there is one.
    fn lay_out_entries(&mut self, cursor: &mut Cursor, children: Option<u64>, array_bits: Option<u8>) {
        self.start = cursor.0;
        self.pointer.bits = children.map_or(0, width_of);
        if let Some((children, max_bits)) = children.zip(array_bits) {
            self.pointer.bits -= array_bit_count(self.len + 1, children, max_bits);
            self.array = self.start.next_multiple_of(8) + 8;
            self.array_len = (children >> self.pointer.bits) + 1;
            // The padding that aligns the array is reserved whether or not it is needed.
            cursor.take(7 + 8 + 8 * self.array_len);
        }
        self.entry_bits = (self.pointer.offset + self.pointer.bits).into();
        // A last entry has only a pointer, and eight bytes follow for loads that overshoot.
        self.entries = cursor.take(((self.len + 1) * self.entry_bits).div_ceil(8) + 8);
    }
}

impl TrieOffsets {
    pub(super) fn new(counts: &[u64], header_len: u64, bins: Option<Bins>, array_bits: Option<u8>) -> Self {
        let mut cursor = Cursor(header_len);
        let word_count = cursor.take(8 + 8 * counts[0]);
        let bins_start = cursor.take(if bins.is_some() { 8 } else { 0 });
        let unplaced = |&len: &u64| LevelLayout { len, word_bits: width_of(counts[0]), ..LevelLayout::default() };
        let mut levels: Vec<LevelLayout> = counts[1..].iter().map(unplaced).collect();
        for (level, order) in levels.iter_mut().zip(2..) {
            level.lay_out_weights(&mut cursor, bins, order == counts.len());
        }
        let unigrams = cursor.take((counts[0] + 2) * TRIE_UNIGRAM_BYTES);
        for (level, order) in levels.iter_mut().zip(2..) {
            level.lay_out_entries(&mut cursor, counts.get(order).copied(), array_bits);
        }
        Self { word_count, bins: bins_start, unigrams, levels, end: cursor.0 }
    }
}
