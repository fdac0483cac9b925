//! Stores and searches the arcs of all states of one history length. An arc is a word that follows a state, with its
//! probability.
//!
//! Every slot takes the same number of bits, and slots are stored in groups. A state with up to 16
//! arcs is one group, sorted by word. A larger one is a Horton table, each bucket a group of 8.
//! A group holds all its tags and then all its rests, so that one comparison searches it.
//!
//! | part | bits                    | field                                              |
//! |------|-------------------------|----------------------------------------------------|
//! | tag  | 16                      | low bits of the word id                            |
//! | rest | what the ids need       | high bits of the word id; all ones in a null arc   |
//! |      | 1, or 0 at the top      | whether the history with this word is a state      |
//! |      | the codebook's width    | the probability's code                             |
//!
//! In a bucket that overflowed, and in no other, the first tag is greater than the second. The last slot of such a
//! bucket is its remap filter: the tag and then the rest, read as 2-bit seeds. Seed 0 means "not remapped".
//!
//! `params`: high id bits, flag bits, hash multiplier, slots. `bits`: the groups. `logprobs`: codebook.

use std::hint::select_unpredictable;

use crate::cpu::width::{mask, width_of};
use crate::cpu::{Cpu, Scalar};
use crate::error::FormatError;
use crate::file::{Scope, Section};
use crate::lm::weights::Codebook;
use crate::succinct::bits::BitBuffer;

/// The maximum number of arcs (successor words) that a history stores as a sorted list instead of a hash table. One
/// vector comparison covers this many.
pub(super) const MAX_SORTED_ARCS: u64 = 16;
/// The number of slots, each with room for one successor word, in a bucket of a Horton hash table.
pub(super) const BUCKET_SLOTS: u64 = 8;
const TAG_BITS: u32 = 16;
/// The mask of one 2-bit seed in an overflowed bucket's remap filter. A seed selects the hash function that gives a
/// displaced word its second bucket.
pub(super) const SEED_MASK: u32 = 3;

/// An arc during a build: a word that follows a state, and the code of its probability.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct WordArc {
    /// The id of the successor word. The top bit is set if the history extended by this word is a state, that is, can
    /// change a later score.
    word_and_flag: u32,
    code: u32,
}

impl WordArc {
    #[inline(always)]
    pub(super) fn new(word: u32, is_state: bool, code: u32) -> Self {
        Self { word_and_flag: word | u32::from(is_state) << 31, code }
    }

    #[inline(always)]
    pub(super) fn word(self) -> u32 {
        self.word_and_flag & !(1 << 31)
    }
}

/// The bits of one slot of an arc table, split into a 16-bit tag and the rest. A slot holds a successor word with its
/// probability, padding (a null arc), or an overflowed bucket's remap filter.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) tag: u16,
    rest: u64,
}

/// The field widths of the slots that store successor words (arcs), and the hash functions that assign words to the
/// buckets of a Horton table.
#[derive(Clone, Copy)]
pub(super) struct Format {
    high_bits: u32,
    flag_bits: u32,
    rest_bits: u32,
    multiplier: u32,
}

impl Format {
    pub(super) fn new(words: usize, is_top: bool, code_bits: u32, multiplier: u32) -> Self {
        // No word has the id of all ones, which marks null arcs.
        let high_bits = width_of(words as u64).saturating_sub(TAG_BITS);
        let flag_bits = u32::from(!is_top);
        Self { high_bits, flag_bits, rest_bits: high_bits + flag_bits + code_bits, multiplier }
    }

    pub(super) fn params(&self, slots: u64) -> [u64; 4] {
        [self.high_bits.into(), self.flag_bits.into(), self.multiplier.into(), slots]
    }

    #[inline(always)]
    pub(super) fn slot_bits(&self) -> u64 {
        (TAG_BITS + self.rest_bits).into()
    }

    #[inline(always)]
    pub(super) fn slot(&self, arc: WordArc) -> Slot {
        let value = u64::from(arc.code) << self.flag_bits | u64::from(arc.word_and_flag >> 31);
        Slot { tag: arc.word() as u16, rest: value << self.high_bits | u64::from(arc.word() >> TAG_BITS) }
    }

    pub(super) fn null_slot(&self) -> Slot {
        Slot { tag: u16::MAX, rest: mask(self.high_bits) }
    }

    pub(super) fn filter_slot(&self, filter: u64) -> Slot {
        Slot { tag: filter as u16, rest: filter >> TAG_BITS }
    }

    #[inline(always)]
    pub(super) fn write_group(&self, out: &mut BitBuffer, slots: impl Iterator<Item = Slot> + Clone) {
        for slot in slots.clone() {
            out.push(slot.tag.into(), TAG_BITS);
        }
        for slot in slots {
            out.push(slot.rest, self.rest_bits);
        }
    }

    /// Returns the hash table bucket in which `word` is looked up first. Multiplying by the golden ratio spreads the
    /// dense ids of frequent words more evenly than a random function would, so fewer buckets overflow.
    #[inline(always)]
    pub(super) fn primary(&self, word: u32, buckets: u64) -> u64 {
        u64::from(word.wrapping_mul(self.multiplier)).wrapping_mul(buckets) >> 32
    }

    #[inline(always)]
    fn mixed(&self, word: u32, salt: u32) -> u64 {
        let spread = word.wrapping_mul(self.multiplier ^ 0x1B87_3592).wrapping_add(salt.wrapping_mul(0x632B_E5AB));
        (spread ^ spread >> 15).wrapping_mul(0x2C1B_3C6D).into()
    }

    /// Returns the bucket that holds `word` if it was moved out of its overflowed primary bucket. `seed` selects the
    /// hash function.
    #[inline(always)]
    pub(super) fn secondary(&self, word: u32, seed: u32, buckets: u64) -> u64 {
        self.mixed(word, seed).wrapping_mul(buckets) >> 32
    }

    /// Returns the bit offset, in an overflowed bucket's remap filter, of the 2-bit seed that selects the second bucket
    /// of `word`.
    #[inline(always)]
    pub(super) fn filter_shift(&self, word: u32) -> u32 {
        let seeds = self.slot_bits().min(64) / 2;
        ((self.mixed(word, 0) * seeds) >> 32) as u32 * 2
    }
}

/// The range of slots that holds the arcs (successor words and their probabilities) of one history.
#[derive(Clone, Copy, Default)]
pub(in crate::lm) struct Span {
    pub(super) start: u64,
    pub(super) len: u64,
}

/// The slots that one vector comparison searches for a word: a history's whole sorted list of successors, or one bucket
/// of its Horton hash table.
#[derive(Clone, Copy, Default)]
pub(super) struct Group {
    position: u64,
    len: u32,
    is_bucket: bool,
}

/// The result of comparing the low 16 bits of a word id with a group of slots: a bit for each slot that matches, and
/// whether the group is a bucket that overflowed.
#[derive(Clone, Copy, Default)]
pub(super) struct Candidates {
    matches: u32,
    overflowed: bool,
}

/// The result of searching one group of slots for a word.
#[derive(Clone, Copy, Default)]
pub(super) struct Probe {
    /// The found n-gram's probability code and its flag for being a state, or [`Arcs::ABSENT`] if the word was not
    /// found.
    pub(super) value: u64,
    /// Whether the word may be in a second bucket: it was not found, and this bucket overflowed.
    pub(super) remapped: bool,
}

/// The arcs (successor words and their probabilities) of all histories of one length in a `dash` model.
pub(super) struct Arcs {
    format: Format,
    slots: u64,
    bits: Section,
    logprobs: Codebook,
}

impl Arcs {
    /// The result of an arc lookup for a word that does not follow the history. It decodes as probability code 0, and
    /// as not leading to a state.
    pub(super) const ABSENT: u64 = 1 << 63;

    pub(super) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [high_bits, flag_bits, multiplier, slots] = scope.params()?;
        scope.ensure(high_bits < 16 && flag_bits <= 1)?;
        let bits = scope.section("bits")?;
        let logprobs = Codebook::open(&scope.nested("logprobs"))?;
        let high_bits = high_bits as u32;
        let flag_bits = flag_bits as u32;
        let format = Format {
            high_bits,
            flag_bits,
            rest_bits: high_bits + flag_bits + logprobs.bits(),
            multiplier: multiplier as u32,
        };
        scope.ensure(slots.saturating_mul(format.slot_bits()) <= bits.len() * 8)?;
        Ok(Self { format, slots, bits, logprobs })
    }

    pub(super) fn format(&self) -> &Format {
        &self.format
    }

    /// Returns the bit offset of bucket number `bucket` in the hash table that occupies the slot range `span`.
    #[inline(always)]
    fn bucket(&self, span: Span, bucket: u64) -> u64 {
        span.start.wrapping_add(bucket.wrapping_mul(BUCKET_SLOTS)).wrapping_mul(self.format.slot_bits())
    }

    /// Returns the slots to search first for `word` among a history's successors: its primary bucket if they form a
    /// hash table, or all of them if they form a sorted list.
    #[inline(always)]
    pub(super) fn first_group(&self, span: Span, word: u32) -> Group {
        let is_bucket = span.len > MAX_SORTED_ARCS;
        let bucket = select_unpredictable(is_bucket, self.format.primary(word, span.len / BUCKET_SLOTS), 0);
        Group {
            position: self.bucket(span, bucket),
            len: select_unpredictable(is_bucket, BUCKET_SLOTS, span.len) as u32,
            is_bucket,
        }
    }

    /// Returns whether `word` may have been moved out of the overflowed bucket `first`, according to that bucket's
    /// remap filter, and the bucket that it would have been moved to.
    #[inline(always)]
    pub(super) fn second_group(&self, span: Span, first: Group, word: u32) -> (bool, Group) {
        let last = BUCKET_SLOTS as u32 - 1;
        let filter = self.tag(first, last) | self.rest(first, last) << TAG_BITS;
        let seed = (filter >> self.format.filter_shift(word)) as u32 & SEED_MASK;
        let position = self.bucket(span, self.format.secondary(word, seed, span.len / BUCKET_SLOTS));
        (seed != 0, Group { position, ..first })
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, group: Group) {
        // The load of the last rest reaches a few bytes beyond the group.
        let bytes = (u64::from(group.len) * self.format.slot_bits() / 8 + 6).max(16);
        self.bits.prefetch(group.position / 8);
        self.bits.prefetch(group.position / 8 + bytes);
    }

    /// Prefetches the bucket that most likely holds `word` if it was moved out of its primary bucket, before that
    /// bucket is read. This is the one for hash seed 1, which the builder prefers.
    #[inline(always)]
    pub(super) fn prefetch_likely_second(&self, span: Span, first: Group, word: u32) {
        let position = self.bucket(span, self.format.secondary(word, 1, span.len / BUCKET_SLOTS));
        self.prefetch(Group { position: select_unpredictable(first.is_bucket, position, first.position), ..first });
    }

    #[inline(always)]
    fn tag(&self, group: Group, index: u32) -> u64 {
        self.bits.bits(group.position.wrapping_add((index * TAG_BITS).into()), TAG_BITS)
    }

    #[inline(always)]
    fn rest(&self, group: Group, index: u32) -> u64 {
        let offset = group.len * TAG_BITS + index * self.format.rest_bits;
        self.bits.bits(group.position.wrapping_add(offset.into()), self.format.rest_bits)
    }

    #[inline(always)]
    fn overflowed(&self, group: Group) -> bool {
        let tags = self.bits.bits_from(group.position);
        group.is_bucket & (tags as u16 > (tags >> TAG_BITS) as u16)
    }

    #[inline(always)]
    pub(super) fn probe(&self, cpu: impl Cpu, group: Group, word: u32) -> Probe {
        self.confirm(group, word, self.candidates(cpu, group, word))
    }

    /// Finds the slots in `group`, a hash bucket or sorted list of a history's successors, whose tag equals the low 16
    /// bits of `word`. This is the first half of [`Self::probe`].
    #[inline(always)]
    pub(super) fn candidates(&self, cpu: impl Cpu, group: Group, word: u32) -> Candidates {
        let byte = group.position / 8;
        let overflowed = self.overflowed(group);
        // A short group reads its first half twice, which keeps it from touching one more cache line.
        let second = select_unpredictable(group.len > 8, byte + 16, byte);
        let matches = cpu.match_tags(
            [self.bits.window(byte), self.bits.window(second)],
            (group.position % 8) as u32,
            word as u16,
        );
        // The last slot of a bucket that overflowed is its filter.
        let arcs = group.len - u32::from(overflowed);
        Candidates { matches: matches & mask(arcs) as u32, overflowed }
    }

    /// Finds which of the slots that matched the low 16 bits of `word` also matches its high bits, and reads that
    /// slot's value. This is the second half of [`Self::probe`].
    #[inline(always)]
    pub(super) fn confirm(&self, group: Group, word: u32, candidates: Candidates) -> Probe {
        let Candidates { mut matches, overflowed } = candidates;
        loop {
            let rest = self.rest(group, matches.trailing_zeros() % 32);
            let found = (matches != 0) & (rest & mask(self.format.high_bits) == (word >> TAG_BITS).into());
            matches &= matches.wrapping_sub(1);
            // The loop repeats only if two ids in the group have the same tag.
            if select_unpredictable(found, 0, matches) == 0 {
                let value = select_unpredictable(found, rest >> self.format.high_bits, Self::ABSENT);
                return Probe { value, remapped: overflowed & !found };
            }
        }
    }

    /// Looks up `word` among a history's successors: in `first`, the group of slots to search first, and in a second
    /// bucket if needed. Returns its probability code and state flag as one value, or [`Self::ABSENT`].
    #[inline(always)]
    pub(super) fn find(&self, cpu: impl Cpu, span: Span, first: Group, word: u32) -> u64 {
        let probe = self.probe(cpu, first, word);
        if probe.remapped
            && let (true, second) = self.second_group(span, first, word)
        {
            return self.probe(cpu, second, word).value;
        }
        probe.value
    }

    #[inline(always)]
    pub(super) fn leads_to_state(&self, value: u64) -> bool {
        value & u64::from(self.format.flag_bits) != 0
    }

    /// Decodes the log10 probability from the result of an arc lookup. Returns NaN if the n-gram has none, and is
    /// stored only as part of a longer one.
    #[inline(always)]
    pub(super) fn logprob(&self, value: u64) -> f32 {
        self.logprobs.decode(((value >> self.format.flag_bits) as u32).into())
    }

    /// Calls `visit` with each successor word of one history and its encoded probability and state flag, in no
    /// particular order.
    pub(super) fn for_each(&self, span: Span, mut visit: impl FnMut(u32, u64)) {
        let span = Span { len: span.len.min(self.slots.saturating_sub(span.start)), ..span };
        let first = self.first_group(span, 0);
        let groups = if first.is_bucket { span.len / BUCKET_SLOTS } else { 1 };
        for bucket in 0..groups {
            let group = Group { position: self.bucket(span, bucket), ..first };
            for index in 0..group.len - u32::from(self.overflowed(group)) {
                let rest = self.rest(group, index);
                let word = (rest & mask(self.format.high_bits)) << TAG_BITS | self.tag(group, index);
                if word != mask(TAG_BITS + self.format.high_bits) {
                    visit(word as u32, rest >> self.format.high_bits);
                }
            }
        }
    }

    /// Returns whether a search for `word` reads a second bucket.
    pub(super) fn reads_second_bucket(&self, span: Span, word: u32) -> bool {
        let first = self.first_group(span, word);
        let (has_seed, _) = self.second_group(span, first, word);
        self.probe(Scalar, first, word).remapped && has_seed
    }
}
