//! The lines of one order.
//!
//! `params`: lines, bits of a rank, multiplier ([`Placement`]); bits of a word, bits of a prefix, slots in a line.
//! `bytes`: the lines. A line of S slots has, from its first byte on:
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

use super::placement::{MOST_LINES, Placement};
use super::spills::Spills;
use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections};
use crate::grams::Weights;
use crate::lm::records::RecordDecoder;
use crate::width::mask;

pub(super) const LINE_BYTES: usize = 64;
pub(super) type Line = [u8; LINE_BYTES];
const TAG_BITS: u32 = 16;
const FILTER_BITS: u32 = 16;
/// The tags and the filter are read as one 32-byte vector.
pub(super) const MOST_SLOTS: u32 = 15;
/// The widest key and weights leave room for these.
pub(super) const LEAST_SLOTS: u32 = 3;
/// An address has 32 bits, and some of those are for the line.
pub(super) const MOST_RANK_BITS: u32 = 16;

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

/// A key and the code of its weights.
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

/// The widths of an entry's fields, and where they are in a line.
#[derive(Clone, Copy)]
pub(super) struct Format {
    word_bits: u32,
    pub(super) prefix_bits: u32,
    pub(super) code_bits: u32,
    pub(super) slots: u32,
    rest_bits: u32,
    rests_start: u32,
    prefix_mask: u32,
    rest_mask: u64,
}

impl Format {
    /// `None` if a line cannot hold so many such entries.
    pub(super) fn new(word_bits: u32, prefix_bits: u32, code_bits: u32, slots: u32) -> Option<Self> {
        let is_in_range = word_bits < 32 && prefix_bits <= 32 && (LEAST_SLOTS..=MOST_SLOTS).contains(&slots);
        if !is_in_range {
            return None;
        }
        let rest_bits = (word_bits + prefix_bits).saturating_sub(TAG_BITS);
        let used_bits = slots * (code_bits + rest_bits + TAG_BITS) + FILTER_BITS;
        (used_bits <= 8 * LINE_BYTES as u32).then_some(Self {
            word_bits,
            prefix_bits,
            code_bits,
            slots,
            rest_bits,
            rests_start: slots * code_bits,
            prefix_mask: mask(prefix_bits) as u32,
            rest_mask: mask(rest_bits),
        })
    }

    pub(super) fn key_bits(&self) -> u32 {
        self.word_bits + self.prefix_bits
    }

    #[inline(always)]
    pub(super) fn key(&self, word: u32, prefix_address: u32) -> u64 {
        u64::from(word) << self.prefix_bits | u64::from(prefix_address & self.prefix_mask)
    }

    /// The word and the low bits of the prefix's address.
    pub(super) fn split(&self, key: u64) -> (u32, u32) {
        ((key >> self.prefix_bits) as u32, key as u32 & self.prefix_mask)
    }

    /// Where a slot's tag is. The filter is where that of one more slot would be.
    #[inline(always)]
    fn tag_byte(slot: u32) -> usize {
        (LINE_BYTES - 2).wrapping_sub(2 * slot as usize) % LINE_BYTES
    }

    pub(super) fn params(&self, placement: &Placement) -> Sections {
        let Placement { lines, rank_bits, multiplier } = *placement;
        let [word_bits, prefix_bits, slots] = [self.word_bits, self.prefix_bits, self.slots].map(u64::from);
        Sections::with_params(&[lines, rank_bits.into(), multiplier, word_bits, prefix_bits, slots])
    }

    /// A line with these entries in its first slots.
    pub(super) fn write(&self, entries: impl Iterator<Item = Entry>, filter: u16) -> Line {
        // There is room to spare, so that any field can be written as a whole word.
        let mut bytes = [u8::MAX; LINE_BYTES + 8];
        let mut put = |position: u32, width: u32, value: u64| {
            let zeros = !value & u64::MAX.unbounded_shr(64 - width);
            let target = &mut bytes[position as usize / 8..][..8];
            let word = bytemuck::pod_read_unaligned::<u64>(target) & !(zeros << (position % 8));
            target.copy_from_slice(&word.to_le_bytes());
        };
        for (entry, slot) in entries.zip(0..) {
            put(slot * self.code_bits, self.code_bits, entry.code);
            put(self.rests_start + slot * self.rest_bits, self.rest_bits, entry.key >> TAG_BITS);
            put(8 * Self::tag_byte(slot) as u32, TAG_BITS, entry.tag().into());
        }
        put(8 * Self::tag_byte(self.slots) as u32, FILTER_BITS, filter.into());
        std::array::from_fn(|index| bytes[index])
    }
}

/// One line of a table.
#[derive(Clone, Copy)]
pub(super) struct LineView<'a> {
    /// With the bytes after it, which lets a load at any byte of the line go unchecked.
    bytes: &'a [u8; LINE_BYTES + 8],
    format: &'a Format,
}

impl LineView<'_> {
    /// At least 57 bits from bit `position` on, and 64 if that starts a byte.
    #[inline(always)]
    fn bits_from(self, position: u32) -> u64 {
        let byte = position as usize / 8 % LINE_BYTES;
        bytemuck::pod_read_unaligned::<u64>(&self.bytes[byte..byte + 8]) >> (position % 8)
    }

    #[inline(always)]
    fn tag(self, slot: u32) -> u16 {
        let byte = Format::tag_byte(slot);
        u16::from_le_bytes([self.bytes[byte], self.bytes[byte + 1]])
    }

    #[inline(always)]
    fn rest(self, slot: u32) -> u64 {
        self.bits_from(self.format.rests_start + slot * self.format.rest_bits) & self.format.rest_mask
    }

    /// The code of a slot's weights, with other bits above it.
    #[inline(always)]
    pub(super) fn code(self, slot: u32) -> u64 {
        self.bits_from(slot * self.format.code_bits)
    }

    /// The only slot that `key` can be in, and whether it is.
    #[inline(always)]
    pub(super) fn find(self, cpu: impl Cpu, key: u64) -> (u32, bool) {
        let slot = cpu.tag_from_end(&self.bytes.as_chunks().0[1], key as u16, self.format.slots);
        (slot, (slot != self.format.slots) & (self.rest(slot) == key >> TAG_BITS))
    }

    /// False if no n-gram with this hash has spilled from the line.
    #[inline(always)]
    pub(super) fn may_have_spilled(self, hash: u32) -> bool {
        filter_pattern(hash) & !self.tag(self.format.slots) == 0
    }

    pub(super) fn has_spilled(self) -> bool {
        self.tag(self.format.slots) != 0
    }

    /// `None` for an empty slot.
    #[inline]
    pub(super) fn entry(self, slot: u32) -> Option<Entry> {
        let key = self.rest(slot) << TAG_BITS | u64::from(self.tag(slot));
        (key < mask(self.format.key_bits())).then(|| Entry { key, code: self.code(slot) })
    }
}

/// The n-grams of one order.
pub(super) struct Table {
    pub(super) placement: Placement,
    pub(super) format: Format,
    bytes: Section,
    pub(super) records: RecordDecoder,
    pub(super) spills: Spills,
}

impl Table {
    /// That of the n-grams of `length` words, in a model of `order`.
    pub(super) fn open(root: &Scope, length: usize, order: usize) -> Result<Self, FormatError> {
        let scope = root.nested(format!("lines.{length}"));
        let [lines @ 1..=MOST_LINES, rank_bits @ ..32, multiplier, word_bits, prefix_bits, slots] = scope.params()?
        else {
            return Err(scope.invalid());
        };
        let bytes = scope.section("bytes")?;
        scope.ensure(bytes.len() == lines * LINE_BYTES as u64 && rank_bits <= MOST_RANK_BITS.into())?;
        let records = RecordDecoder::open(&root.nested(format!("weights.{length}")), length == order)?;
        let format = Format::new(word_bits as u32, prefix_bits as u32, records.bits(), slots as u32);
        let format = format.ok_or_else(|| scope.invalid())?;
        let placement = Placement { lines, rank_bits: rank_bits as u32, multiplier };
        let spills = Spills::open(&root.nested(format!("spills.{length}")), &format, &placement)?;
        Ok(Self { placement, format, bytes, records, spills })
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, line: u32) {
        self.bytes.prefetch(u64::from(line) * LINE_BYTES as u64);
    }

    #[inline(always)]
    pub(super) fn line(&self, line: u32) -> LineView<'_> {
        LineView { bytes: self.bytes.window(u64::from(line) * LINE_BYTES as u64), format: &self.format }
    }

    /// The rank and the weights of the n-gram with this hash and key.
    #[inline(always)]
    pub(super) fn find(&self, cpu: impl Cpu, hash: u32, key: u64) -> Option<(u32, Weights)> {
        let number = self.placement.line(hash);
        let line = self.line(number);
        let (rank, code) = match line.find(cpu, key) {
            (slot, true) => (slot, line.code(slot)),
            _ if line.may_have_spilled(hash) => self.spills.find_apart(number, key)?,
            _ => return None,
        };
        Some((rank, self.records.decode(code)))
    }
}
