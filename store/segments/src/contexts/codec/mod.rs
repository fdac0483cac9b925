//! Encodes and decodes a word's or bigram's context array: the increasing ids of its contexts (each the word before and
//! the word after a phrase), each with a nonzero count code (the count itself, or a reference to the table of large
//! counts).
//!
//! An empty array has no bytes. A `raw` array is its ids and then its counts, 32 bits each, and is searched in place.
//! With any other codec, an array starts with its length in LEB128 and stores the gaps between its ids. `hybrid` uses
//! [`elias`] below 8 entries, [`group`] below 128, and [`blocks`] for longer arrays.

mod blocks;
mod elias;
mod group;

use crate::cpu::Cpu;
use crate::file::Section;
use crate::options::Codec;

/// The minimum length of a context array (ids and counts of contexts, each the word before and the word after a phrase)
/// for which the `hybrid` codec uses group varints. For shorter arrays, Elias codes save the control bytes and the
/// padding of a group.
const MIN_GROUP_VARINT_LEN: usize = 8;
/// An upper bound on the number of entries that any codec stores in one byte of a word's or bigram's context array (ids
/// and counts of contexts, each the word before and the word after a phrase).
const MAX_ENTRIES_PER_BYTE: usize = 16;

/// A word's or bigram's decoded context array: the increasing ids of the contexts (each the word before and the word
/// after a phrase) that it occurs in, and for each a 32-bit code for how often. A code below 2³¹ is the count itself.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct List<'a> {
    pub ids: &'a [u32],
    pub counts: &'a [u32],
}

enum Coding {
    Raw,
    Elias,
    Group,
    Blocks,
}

fn coding(codec: Codec, len: usize) -> Coding {
    match (codec, len) {
        (Codec::Raw, _) => Coding::Raw,
        (Codec::Elias, _) | (Codec::Hybrid, ..MIN_GROUP_VARINT_LEN) => Coding::Elias,
        (Codec::GroupVarint, _) | (Codec::Hybrid, ..blocks::BLOCK) => Coding::Group,
        (Codec::Hybrid, _) => Coding::Blocks,
    }
}

fn gaps(ids: &[u32], before: u32) -> impl Iterator<Item = u32> + Clone {
    ids.iter().scan(before, |before, &id| {
        let gap = id - *before;
        *before = id;
        Some(gap)
    })
}

/// Appends an array's length in LEB128. A length of 0 appends nothing.
fn push_length(mut len: usize, out: &mut Vec<u8>) {
    while len > 0 {
        let has_more = u8::from(len > 127);
        out.push(len as u8 & 127 | has_more << 7);
        len >>= 7;
    }
}

pub(super) fn encode(codec: Codec, list: List, out: &mut Vec<u8>) {
    if codec != Codec::Raw {
        push_length(list.ids.len(), out);
    }
    match coding(codec, list.ids.len()) {
        Coding::Raw => out.extend(list.ids.iter().chain(list.counts).flat_map(|value| value.to_le_bytes())),
        Coding::Elias => elias::encode(list, out),
        Coding::Group => group::encode(list, out),
        Coding::Blocks => blocks::encode(list, out),
    }
}

/// A reusable buffer into which the ids and counts of a word's or bigram's contexts (each the word before and the word
/// after a phrase) are decoded. It never shrinks, so that decoding does not have to zero memory.
#[derive(Default)]
pub(super) struct Buffer {
    ids: Vec<[u32; 8]>,
    counts: Vec<[u32; 8]>,
}

/// A word's or bigram's context array (ids and counts of contexts, each the word before and the word after a phrase),
/// still encoded, in a store's memory-mapped file.
#[derive(Clone, Copy)]
pub(super) struct EncodedList<'a> {
    codec: Codec,
    bytes: &'a Section,
    start: u64,
    end: u64,
    pub(super) len: usize,
}

impl<'a> EncodedList<'a> {
    #[inline(always)]
    pub(super) fn new(codec: Codec, bytes: &'a Section, range: std::ops::Range<u64>, contexts: u64) -> Self {
        let stored = bytes.slice(range.start, range.end);
        if codec == Codec::Raw || stored.is_empty() {
            return Self { codec, bytes, start: range.start.min(bytes.len()), end: range.end, len: stored.len() / 8 };
        }
        let digits = 1 + stored.iter().take(4).take_while(|&&byte| byte > 127).count();
        let len = stored.iter().take(digits).rev().fold(0, |len, &byte| len << 7 | usize::from(byte & 127));
        // Clamp the length, so that a damaged one allocates no more than the longest possible array would.
        let len = len.min(stored.len() * MAX_ENTRIES_PER_BYTE).min(contexts as usize);
        Self { codec, bytes, start: range.start + digits as u64, end: range.end, len }
    }

    /// Prefetches the start of this encoded context array (ids and counts of contexts, each the word before and the
    /// word after a phrase) into the CPU cache. The hardware prefetcher would need several misses on each page to
    /// detect the sequential read.
    #[inline(always)]
    pub(super) fn prefetch(&self) {
        /// The maximum number of bytes to prefetch. Beyond it the hardware prefetcher has taken over, and more would
        /// evict the start of the array.
        const MAX_BYTES: u64 = 1 << 14;
        let halves = if self.codec == Codec::Raw { 2 } else { 1 };
        let half = self.end.saturating_sub(self.start) / halves;
        for start in (0..halves).map(|number| self.start + number * half) {
            for byte in (start & !63..start + half.min(MAX_BYTES)).step_by(64) {
                self.bytes.prefetch(byte);
            }
        }
    }

    /// Borrows the ids and counts of a word's or bigram's contexts (each the word before and the word after a phrase)
    /// straight from the mapped file if they are stored uncompressed (the `raw` codec). Returns `None` for a codec that
    /// needs decoding.
    #[inline(always)]
    pub(super) fn in_place(&self) -> Option<List<'a>> {
        if self.codec != Codec::Raw {
            return None;
        }
        let bytes = self.bytes.slice(self.start, self.start + 8 * self.len as u64);
        let values: &[u32] = bytemuck::try_cast_slice(bytes).unwrap_or_default();
        let (ids, counts) = values.split_at(values.len() / 2);
        Some(List { ids, counts })
    }

    /// Returns the ids and counts of a word's or bigram's contexts (each the word before and the word after a phrase),
    /// decoded into a reusable buffer if they are compressed. If the sorted ids `wanted` are given, blocks that contain
    /// none of them may be omitted.
    #[inline(always)]
    pub(super) fn decode(&self, cpu: impl Cpu, wanted: Option<&[u32]>, buffer: &'a mut Buffer) -> List<'a> {
        if let Some(list) = self.in_place() {
            return list;
        }
        let mut len = self.len;
        let groups = self.len.div_ceil(8);
        if buffer.ids.len() < groups {
            buffer.ids.resize(groups, [0; 8]);
            buffer.counts.resize(groups, [0; 8]);
        }
        match coding(self.codec, len) {
            Coding::Raw => {}
            Coding::Elias => elias::decode(self, buffer),
            Coding::Group => group::decode(cpu, self, buffer),
            Coding::Blocks => len = blocks::decode(cpu, self, wanted, buffer),
        }
        List { ids: &buffer.ids.as_flattened()[..len], counts: &buffer.counts.as_flattened()[..len] }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::cpu::{Scalar, dispatch};
    use crate::file::Sections;
    use crate::testing::{reopen, report_missing_simd, seeded};

    /// Returns a random nonzero value, which usually has at most `32 - shift` bits.
    fn skewed(rng: &mut impl Rng, shift: u32) -> u32 {
        let value: u32 = rng.random();
        let shift = if rng.random_bool(0.9) { shift } else { rng.random_range(0..32) };
        (value >> shift).max(1)
    }

    #[test]
    fn every_codec_round_trips() {
        report_missing_simd();
        seeded(150, |rng| {
            let len = rng.random_range(0..1500) >> rng.random_range(0..9);
            let [gap_shift, count_shift] = [(); 2].map(|()| rng.random_range(0..32));
            let mut ids = Vec::new();
            let mut id = 0u32;
            for _ in 0..len {
                let Some(next) = id.checked_add(1 + (skewed(rng, gap_shift) >> 6)) else { break };
                ids.push(id);
                id = next;
            }
            ids.extend((len % 2 == 1).then_some(u32::MAX - 1));
            let counts: Vec<u32> = ids.iter().map(|_| skewed(rng, count_shift)).collect();
            let list = List { ids: &ids, counts: &counts };
            let wanted = Vec::from_iter(ids.iter().copied().step_by(301));
            for &codec in Codec::ALL {
                let mut bytes = Vec::new();
                encode(codec, list, &mut bytes);
                let section = reopen(Sections::default().bytes("array", bytes), |scope| scope.section("array"));
                let stored = EncodedList::new(codec, &section, 0..section.len(), u64::MAX);
                let mut buffer = Buffer::default();
                assert_eq!(stored.decode(Scalar, None, &mut buffer), list);
                dispatch!(cpu => assert_eq!(stored.decode(cpu, None, &mut buffer), list));
                let part = stored.decode(Scalar, Some(&wanted), &mut buffer);
                assert!(wanted.iter().all(|id| part.ids.contains(id)));
                for (id, &count) in part.ids.iter().zip(part.counts) {
                    assert_eq!(counts[ids.binary_search(id).unwrap()], count);
                }
            }
        });
    }
}
