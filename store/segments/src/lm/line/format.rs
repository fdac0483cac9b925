//! The bytes of one line. A line of S slots has, from its first byte on:
//!
//! | part    | bits                         | content                                                       |
//! |---------|------------------------------|---------------------------------------------------------------|
//! | weights | S × those of a record        | the weights of each slot                                      |
//! | rests   | S × those of a key, less 16  | the high bits of each key                                     |
//! |         | what is left                 | ones                                                          |
//! | filter  | 16                           | a Bloom filter of the hashes of the entries that have spilled |
//! | tags    | S × 16                       | the low bits of each key, from the last slot to the first     |
//!
//! The tags of a line's entries differ, so one comparison finds the only slot that a key can be in. Empty slots come last,
//! and their keys are all ones, which is no word. The tags are at the end so that no load crosses into the next line.
//! An entry's rank is its slot, or S plus its place among those that the line has spilled.

use super::placement::Placement;
use crate::cpu::width::mask;
use crate::cpu::{Cpu, TagLimit};
use crate::file::{Rows, RowsView, Sections};

const LINE_BYTES: usize = 64;
pub(super) type Line = [u8; LINE_BYTES];
/// With these after the last line, a load at any offset that a byte can hold needs no check.
pub(super) const PADDING: [u8; 256] = [0; 256];
const REACH: usize = 256 + 8;
pub(super) type LineRows = Rows<LINE_BYTES, REACH>;
const TAG_BITS: u32 = 16;
const FILTER_BITS: u32 = 16;
/// The tags and the filter are read as one 32-byte vector.
pub(super) const MAX_SLOTS: u32 = 15;
/// The widest key and weights leave room for these.
pub(super) const MIN_SLOTS: u32 = 3;
/// What a key has of its prefix is all in its tag: a rank, and at least one bit of a line.
pub(super) const MAX_PREFIX_BITS: u32 = TAG_BITS;
pub(super) const MAX_RANK_BITS: u32 = MAX_PREFIX_BITS - 1;

/// The bits that a spilled entry sets in its line's filter, by the low byte of its hash: three of the sixteen.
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

/// A word, and then the low bits of its prefix's address.
#[derive(Clone, Copy)]
pub(super) struct Key {
    /// The low bits.
    pub(super) tag: u16,
    pub(super) rest: u32,
}

impl Key {
    #[inline(always)]
    pub(super) fn whole(self) -> u64 {
        u64::from(self.rest) << TAG_BITS | u64::from(self.tag)
    }
}

/// A whole key and the code of its weights.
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

/// Where a field starts in a line.
#[derive(Clone, Copy)]
struct Place {
    byte: u8,
    bit: u8,
}

impl Place {
    fn of(position: u32) -> Self {
        Self { byte: (position / 8) as u8, bit: (position % 8) as u8 }
    }
}

#[derive(Clone, Copy)]
struct SlotPlaces {
    code: Place,
    rest: Place,
}

/// The widths of an entry's fields, and where they are in a line.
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
    /// The low bits of a word, which are in the tag.
    tagged_word_bits: u32,
    /// Of each slot, and of the one after the last, where a search ends that finds no tag.
    places: [SlotPlaces; MAX_SLOTS as usize + 1],
}

impl Format {
    /// `None` if a line cannot hold so many such entries.
    pub(super) fn new(word_bits: u32, prefix_bits: u32, code_bits: u32, slots: u32) -> Option<Self> {
        let has_key = word_bits < 32 && prefix_bits <= MAX_PREFIX_BITS;
        if !has_key || !(MIN_SLOTS..=MAX_SLOTS).contains(&slots) {
            return None;
        }
        let rest_bits = (word_bits + prefix_bits).saturating_sub(TAG_BITS);
        let used_bits = slots * (code_bits + rest_bits + TAG_BITS) + FILTER_BITS;
        let places_of = |slot: u32| SlotPlaces {
            code: Place::of(slot * code_bits),
            rest: Place::of(slots * code_bits + slot * rest_bits),
        };
        (used_bits <= 8 * LINE_BYTES as u32).then(|| Self {
            word_bits,
            prefix_bits,
            code_bits,
            slots,
            rest_bits,
            prefix_mask: mask(prefix_bits) as u32,
            rest_mask: mask(rest_bits) as u32,
            filter_byte: Self::tag_place(slots).byte,
            tag_limit: TagLimit::new(slots),
            tagged_word_bits: TAG_BITS - prefix_bits,
            places: std::array::from_fn(|slot| places_of(slot as u32)),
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

    #[inline(always)]
    pub(super) fn is_slot(&self, slot: u32) -> bool {
        slot != self.slots
    }

    /// Whether what [`LineView::rest`] gave is the rest of a key.
    #[inline(always)]
    pub(super) fn is_rest(&self, stored: u32, rest: u32) -> bool {
        stored & self.rest_mask == rest
    }

    /// The word and the low bits of the prefix's address.
    pub(super) fn split(&self, key: u64) -> (u32, u32) {
        ((key >> self.prefix_bits) as u32, key as u32 & self.prefix_mask)
    }

    /// The filter is where the tag of one more slot would be.
    fn tag_place(slot: u32) -> Place {
        Place::of(8 * LINE_BYTES as u32 - TAG_BITS * (slot + 1))
    }

    pub(super) fn params(&self, placement: &Placement) -> Sections {
        let Placement { lines, rank_bits, multiplier } = *placement;
        Sections::with_params(
            &[lines, rank_bits, multiplier, self.word_bits, self.prefix_bits, self.slots].map(u64::from),
        )
    }

    /// A line with these entries in its first slots.
    pub(super) fn write(&self, entries: impl Iterator<Item = Entry>, filter: u16) -> Line {
        // There is room to spare, so that any field can be written as a whole word.
        let mut bytes = [u8::MAX; LINE_BYTES + 8];
        let mut put = |place: Place, width: u32, value: u64| {
            let zeros = !value & u64::MAX.unbounded_shr(64 - width);
            let target = &mut bytes[usize::from(place.byte)..][..8];
            let word = bytemuck::pod_read_unaligned::<u64>(target) & !(zeros << place.bit);
            target.copy_from_slice(&word.to_le_bytes());
        };
        for ((entry, places), slot) in entries.zip(&self.places).zip(0..) {
            put(places.code, self.code_bits, entry.code);
            put(places.rest, self.rest_bits, entry.key >> TAG_BITS);
            put(Self::tag_place(slot), TAG_BITS, entry.tag().into());
        }
        put(Self::tag_place(self.slots), FILTER_BITS, filter.into());
        std::array::from_fn(|index| bytes[index])
    }
}

/// The lines of a table, with what each search needs of their format. A loop keeps this in registers.
#[derive(Clone, Copy)]
pub(super) struct LinesView<'a> {
    rows: RowsView<'a, LINE_BYTES, REACH>,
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

    /// # Panics
    ///
    /// If the table has no such line. No hash is scaled to one.
    #[inline(always)]
    pub(super) fn get(self, line: u32) -> LineView<'a> {
        let Self { rows, format, tag_limit, filter_byte } = self;
        LineView { bytes: rows.get(line).expect("the table has the line"), format, tag_limit, filter_byte }
    }
}

/// One line of a table.
#[derive(Clone, Copy)]
pub(super) struct LineView<'a> {
    bytes: &'a [u8; REACH],
    format: &'a Format,
    tag_limit: TagLimit,
    filter_byte: u8,
}

impl LineView<'_> {
    /// At least 57 bits, and 64 if the place starts a byte.
    #[inline(always)]
    fn bits_from(self, place: &Place) -> u64 {
        let byte = usize::from(place.byte);
        bytemuck::pod_read_unaligned::<u64>(&self.bytes[byte..byte + 8]).wrapping_shr(place.bit.into())
    }

    #[inline(always)]
    fn u16(self, byte: u8) -> u16 {
        u16::from_le_bytes([self.bytes[usize::from(byte)], self.bytes[usize::from(byte) + 1]])
    }

    #[inline(always)]
    fn places(&self, slot: u32) -> &SlotPlaces {
        &self.format.places[slot as usize % self.format.places.len()]
    }

    /// The rest of a slot's key, with other bits above it.
    #[inline(always)]
    pub(super) fn rest(self, slot: u32) -> u32 {
        self.bits_from(&self.places(slot).rest) as u32
    }

    /// The code of a slot's weights, with other bits above it.
    #[inline(always)]
    pub(super) fn code(self, slot: u32) -> u64 {
        self.bits_from(&self.places(slot).code)
    }

    /// The only slot that a key with this tag can be in, or the one after the last.
    #[inline(always)]
    pub(super) fn slot_of(self, cpu: impl Cpu, tag: u16) -> u32 {
        cpu.tag_from_end(&self.bytes.as_chunks().0[1], tag, self.tag_limit)
    }

    /// False if no n-gram with this hash has spilled from the line.
    #[inline(always)]
    pub(super) fn may_have_spilled(self, hash: u32) -> bool {
        filter_pattern(hash) & !self.u16(self.filter_byte) == 0
    }

    pub(super) fn has_spilled(self) -> bool {
        self.u16(self.filter_byte) != 0
    }

    /// `None` for an empty slot.
    #[inline]
    pub(super) fn entry(self, slot: u32) -> Option<Entry> {
        let key =
            Key { tag: self.u16(Format::tag_place(slot).byte), rest: self.rest(slot) & self.format.rest_mask }.whole();
        (key < mask(self.format.key_bits())).then(|| Entry { key, code: self.code(slot) })
    }
}
