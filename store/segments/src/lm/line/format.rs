//! The byte layout of one 64-byte line. A line of S slots contains, from its first byte:
//!
//! | part    | bits                         | content                                                       |
//! |---------|------------------------------|---------------------------------------------------------------|
//! | weights | S × record bits              | the weights of each slot                                      |
//! | rests   | S × (key bits - 16)          | the high bits of each key                                     |
//! |         | what is left                 | ones                                                          |
//! | filter  | 16                           | a Bloom filter of the hashes of the entries that have spilled |
//! | tags    | S × 16                       | the low bits of each key, from the last slot to the first     |
//!
//! The tags of a line's entries are distinct, so one comparison finds the only slot that can hold a key. Empty slots
//! come last, and their keys are all ones, which matches no word. The tags are at the end so that no load crosses into
//! the next line.
//!
//! An entry's *rank* is its slot, or S plus its index among the line's spilled entries.

use super::placement::Placement;
use crate::cpu::width::mask;
use crate::cpu::{Cpu, TagLimit};
use crate::file::{Rows, RowsView, Sections};

const LINE_BYTES: usize = 64;
pub(super) type Line = [u8; LINE_BYTES];
/// Zeros that follow the last 64-byte line of an n-gram table, so that a load at any `u8` offset from a line needs no
/// bounds check.
pub(super) const PADDING: [u8; 256] = [0; 256];
/// The number of bytes that can be read from the start of any line: an 8-byte load at any `u8` offset.
const READABLE_BYTES: usize = 256 + 8;
pub(super) type LineRows = Rows<LINE_BYTES, READABLE_BYTES>;
const TAG_BITS: u32 = 16;
const FILTER_BITS: u32 = 16;
/// The maximum number of n-grams in a 64-byte table line, so that their 16-bit tags and the line's Bloom filter fit in
/// one 32-byte vector.
pub(super) const MAX_SLOTS: u32 = 15;
/// The minimum number of n-gram slots in a 64-byte table line. This many fit even with the widest keys and weights.
pub(super) const MIN_SLOTS: u32 = 3;
/// The maximum number of bits with which an n-gram's key identifies where its prefix is stored. They must fit in the
/// key's 16-bit tag, and hold the prefix's position in its line and at least one bit of the line number.
pub(super) const MAX_PREFIX_BITS: u32 = TAG_BITS;
pub(super) const MAX_RANK_BITS: u32 = MAX_PREFIX_BITS - 1;

/// The bits, three of sixteen, that an n-gram sets in the Bloom filter of a table line that has no room for it, indexed
/// by the low byte of its hash.
static FILTER_PATTERNS: [u16; 256] = {
    let mut patterns = [0; 256];
    let mut filled = 0;
    let mut candidate: u16 = 0;
    while filled < patterns.len() {
        // An odd step visits every value once.
        candidate = candidate.wrapping_add(0x9E37);
        if candidate.count_ones() == 3 {
            patterns[filled] = candidate;
            filled += 1;
        }
    }
    patterns
};

#[inline(always)]
pub(super) fn filter_pattern(hash: u32) -> u16 {
    FILTER_PATTERNS[usize::from(hash as u8)]
}

/// The key that identifies an n-gram within its table line: its last word, and below that the low bits of the address
/// at which its prefix is stored.
#[derive(Clone, Copy)]
pub(super) struct Key {
    /// The low 16 bits of an n-gram's key, which one vector comparison matches against all slots of a table line.
    pub(super) tag: u16,
    pub(super) rest: u32,
}

impl Key {
    #[inline(always)]
    pub(super) fn to_u64(self) -> u64 {
        u64::from(self.rest) << TAG_BITS | u64::from(self.tag)
    }
}

/// A stored n-gram: its full key and its encoded weights.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Entry {
    pub(super) key: u64,
    pub(super) code: u64,
}

impl Entry {
    #[inline(always)]
    pub(super) fn tag(&self) -> u16 {
        self.key as u16
    }
}

/// The byte and the bit at which a packed field starts in a 64-byte line of an n-gram table.
#[derive(Clone, Copy)]
struct BitOffset {
    byte: u8,
    bit: u8,
}

impl BitOffset {
    fn new(position: u32) -> Self {
        Self { byte: (position / 8) as u8, bit: (position % 8) as u8 }
    }
}

#[derive(Clone, Copy)]
struct SlotOffsets {
    code: BitOffset,
    rest: BitOffset,
}

/// The bit widths of a stored n-gram's key and weights, and where each slot's fields are in a 64-byte table line.
#[derive(Clone, Copy)]
pub(super) struct Format {
    word_bits: u32,
    pub(super) prefix_bits: u32,
    pub(super) code_bits: u32,
    pub(super) slots: u32,
    rest_bits: u32,
    prefix_mask: u32,
    rest_mask: u32,
    filter_byte: u8,
    tag_limit: TagLimit,
    /// The number of low bits of the word id that fall in the tag, which is the low 16 bits of an n-gram's key.
    tagged_word_bits: u32,
    /// Where the weights and the high key bits of each slot start in a table line. An extra item follows the last slot,
    /// which a search reads when no slot matches.
    offsets: [SlotOffsets; MAX_SLOTS as usize + 1],
}

impl Format {
    /// Computes the layout of a 64-byte table line that holds `slots` n-grams with the given field widths. Returns
    /// `None` if a width or `slots` is out of range, or the slots do not fit.
    pub(super) fn new(word_bits: u32, prefix_bits: u32, code_bits: u32, slots: u32) -> Option<Self> {
        let has_key = word_bits < 32 && prefix_bits <= MAX_PREFIX_BITS;
        if !has_key || !(MIN_SLOTS..=MAX_SLOTS).contains(&slots) {
            return None;
        }
        let rest_bits = (word_bits + prefix_bits).saturating_sub(TAG_BITS);
        let used_bits = slots * (code_bits + rest_bits + TAG_BITS) + FILTER_BITS;
        let slot_offsets = |slot: u32| SlotOffsets {
            code: BitOffset::new(slot * code_bits),
            rest: BitOffset::new(slots * code_bits + slot * rest_bits),
        };
        (used_bits <= 8 * LINE_BYTES as u32).then(|| Self {
            word_bits,
            prefix_bits,
            code_bits,
            slots,
            rest_bits,
            prefix_mask: mask(prefix_bits) as u32,
            rest_mask: mask(rest_bits) as u32,
            filter_byte: Self::tag_offset(slots).byte,
            tag_limit: TagLimit::new(slots),
            tagged_word_bits: TAG_BITS - prefix_bits,
            offsets: std::array::from_fn(|slot| slot_offsets(slot as u32)),
        })
    }

    pub(super) fn key_bits(&self) -> u32 {
        self.word_bits + self.prefix_bits
    }

    #[inline(always)]
    pub(super) fn key(&self, word: u32, prefix_address: u32) -> Key {
        let tag = word << self.prefix_bits | prefix_address & self.prefix_mask;
        Key { tag: tag as u16, rest: word >> self.tagged_word_bits }
    }

    /// Returns whether `slot`, a result of [`LineView::find_slot`], is a real slot of the table line rather than the
    /// value for "no match".
    #[inline(always)]
    pub(super) fn is_slot(&self, slot: u32) -> bool {
        slot != self.slots
    }

    /// Returns whether the key bits `stored`, a result of [`LineView::rest`], matches `rest`, the high bits of a key.
    #[inline(always)]
    pub(super) fn rest_matches(&self, stored: u32, rest: u32) -> bool {
        stored & self.rest_mask == rest
    }

    /// Splits an n-gram's key into the id of its last word and the low bits of the address at which its prefix is
    /// stored.
    pub(super) fn split(&self, key: u64) -> (u32, u32) {
        ((key >> self.prefix_bits) as u32, key as u32 & self.prefix_mask)
    }

    /// Returns where a slot's tag (low 16 key bits) is in a table line. The line's Bloom filter is stored where the tag
    /// of one more slot would be.
    fn tag_offset(slot: u32) -> BitOffset {
        BitOffset::new(8 * LINE_BYTES as u32 - TAG_BITS * (slot + 1))
    }

    pub(super) fn params(&self, placement: &Placement) -> Sections {
        let Placement { lines, rank_bits, multiplier } = *placement;
        Sections::with_params(
            &[lines, rank_bits, multiplier, self.word_bits, self.prefix_bits, self.slots].map(u64::from),
        )
    }

    /// Encodes a 64-byte table line that has the n-grams `entries` in its first slots, and `filter` as the Bloom filter
    /// of those that did not fit.
    pub(super) fn write(&self, entries: impl Iterator<Item = Entry>, filter: u16) -> Line {
        // The buffer has 8 spare bytes, so that any field can be written as a whole `u64`.
        let mut bytes = [u8::MAX; LINE_BYTES + 8];
        let mut put = |offset: BitOffset, width: u32, value: u64| {
            let zeros = !value & u64::MAX.unbounded_shr(64 - width);
            let target = &mut bytes[usize::from(offset.byte)..][..8];
            let word = bytemuck::pod_read_unaligned::<u64>(target) & !(zeros << offset.bit);
            target.copy_from_slice(&word.to_le_bytes());
        };
        for ((entry, offsets), slot) in entries.zip(&self.offsets).zip(0..) {
            put(offsets.code, self.code_bits, entry.code);
            put(offsets.rest, self.rest_bits, entry.key >> TAG_BITS);
            put(Self::tag_offset(slot), TAG_BITS, entry.tag().into());
        }
        put(Self::tag_offset(self.slots), FILTER_BITS, filter.into());
        std::array::from_fn(|index| bytes[index])
    }
}

/// A view of the 64-byte lines of an n-gram table, with a copy of the format fields that every search needs, so that
/// loops keep them in registers.
#[derive(Clone, Copy)]
pub(super) struct LinesView<'a> {
    rows: RowsView<'a, LINE_BYTES, READABLE_BYTES>,
    format: &'a Format,
    tag_limit: TagLimit,
    filter_byte: u8,
}

impl<'a> LinesView<'a> {
    #[inline(always)]
    pub(super) fn new(rows: &'a LineRows, format: &'a Format) -> Self {
        Self { rows: rows.view(), format, tag_limit: format.tag_limit, filter_byte: format.filter_byte }
    }

    #[inline(always)]
    pub(super) fn prefetch(self, line: u32) {
        self.rows.prefetch(line);
    }

    /// Returns a view of the n-gram table's 64-byte line with the given index.
    ///
    /// # Panics
    ///
    /// If the index is out of range, which never happens for an index computed from a hash.
    #[inline(always)]
    pub(super) fn get(self, line: u32) -> LineView<'a> {
        let Self { rows, format, tag_limit, filter_byte } = self;
        LineView { bytes: rows.get(line).expect("the table has the line"), format, tag_limit, filter_byte }
    }
}

/// One 64-byte line of an n-gram table, which holds the keys and the weights of a few n-grams.
#[derive(Clone, Copy)]
pub(super) struct LineView<'a> {
    bytes: &'a [u8; READABLE_BYTES],
    format: &'a Format,
    tag_limit: TagLimit,
    filter_byte: u8,
}

impl LineView<'_> {
    /// Reads the bits of a table line that start at the given bit offset. At least 57 are valid, and all 64 if the
    /// offset is byte-aligned.
    #[inline(always)]
    fn bits_from(self, offset: &BitOffset) -> u64 {
        let byte = usize::from(offset.byte);
        bytemuck::pod_read_unaligned::<u64>(&self.bytes[byte..byte + 8]).wrapping_shr(offset.bit.into())
    }

    #[inline(always)]
    fn u16(self, byte: u8) -> u16 {
        u16::from_le_bytes([self.bytes[usize::from(byte)], self.bytes[usize::from(byte) + 1]])
    }

    #[inline(always)]
    fn offsets(&self, slot: u32) -> &SlotOffsets {
        &self.format.offsets[slot as usize % self.format.offsets.len()]
    }

    /// Returns the key bits above the 16-bit tag for the n-gram in the given slot of a table line, unmasked: unrelated
    /// bits lie above them.
    #[inline(always)]
    pub(super) fn rest(self, slot: u32) -> u32 {
        self.bits_from(&self.offsets(slot).rest) as u32
    }

    /// Returns the encoded weights of a slot, unmasked: unrelated bits lie above them.
    #[inline(always)]
    pub(super) fn code(self, slot: u32) -> u64 {
        self.bits_from(&self.offsets(slot).code)
    }

    /// Returns the slot of this table line whose key has `tag` as its low 16 bits, or the number of slots if none does.
    #[inline(always)]
    pub(super) fn find_slot(self, cpu: impl Cpu, tag: u16) -> u32 {
        cpu.tag_from_end(&self.bytes.as_chunks().0[1], tag, self.tag_limit)
    }

    /// Tests the table line's Bloom filter. `false` means that no n-gram with this hash was moved from the line to the
    /// overflow area.
    #[inline(always)]
    pub(super) fn may_have_spilled(self, hash: u32) -> bool {
        filter_pattern(hash) & !self.u16(self.filter_byte) == 0
    }

    pub(super) fn has_spilled(self) -> bool {
        self.u16(self.filter_byte) != 0
    }

    /// Returns the key and the encoded weights of the n-gram in `slot` of this table line, or `None` if the slot is
    /// empty.
    #[inline]
    pub(super) fn entry(self, slot: u32) -> Option<Entry> {
        let key = Key { tag: self.u16(Format::tag_offset(slot).byte), rest: self.rest(slot) & self.format.rest_mask }
            .to_u64();
        (key < mask(self.format.key_bits())).then(|| Entry { key, code: self.code(slot) })
    }
}
