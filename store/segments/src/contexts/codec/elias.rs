//! Encodes a word's or bigram's context array (ids and counts of contexts, each the word before and the word after a
//! phrase) in Elias δ codes: for each entry, the gap from the previous id and then the count. The first gap is the id
//! plus one.
//!
//! A value of `n` bits is `n` as a γ code and then the value without its top bit. The γ code of a number of `m` bits is
//! `m - 1` zeros, a one, and the number without its top bit.

use super::{Buffer, EncodedList, List};
use crate::cpu::width::mask;
use crate::file::Section;
use crate::succinct::bits::BitBuffer;

/// Appends the Elias δ code of `value`, which must not be 0.
fn push_delta(bits: &mut BitBuffer, value: u32) {
    let tail = value.ilog2();
    let length_tail = (tail + 1).ilog2();
    bits.push_unary(length_tail.into());
    bits.push(u64::from(tail + 1) & mask(length_tail), length_tail);
    bits.push(u64::from(value) & mask(tail), tail);
}

/// Decodes the Elias δ code at bit `position`, and advances `position` past it.
#[inline(always)]
fn read_delta(bytes: &Section, position: &mut u64) -> u32 {
    /// The maximum number of leading zeros in a valid Elias δ code, since a value has at most 32 bits.
    const MAX_ZEROS: u32 = 5;
    let bits = bytes.bits_from(*position);
    let length_tail = (bits | 1 << MAX_ZEROS).trailing_zeros();
    let length = (bits >> (length_tail + 1) & mask(length_tail) | 1 << length_tail) as u32;
    let tail = (length - 1) % 32;
    *position += u64::from(2 * length_tail + 1 + tail);
    (bits >> (2 * length_tail + 1) & mask(tail) | 1 << tail) as u32
}

pub(super) fn encode(list: List, out: &mut Vec<u8>) {
    let mut bits = BitBuffer::default();
    let mut before = u32::MAX;
    for (&id, &count) in list.ids.iter().zip(list.counts) {
        push_delta(&mut bits, id.wrapping_sub(before));
        push_delta(&mut bits, count);
        before = id;
    }
    out.extend(bits.into_bytes());
}

#[inline(always)]
pub(super) fn decode(stored: &EncodedList, buffer: &mut Buffer) {
    let mut position = stored.start * 8;
    let mut id = u32::MAX;
    for (slot, count) in buffer.ids.as_flattened_mut()[..stored.len].iter_mut().zip(buffer.counts.as_flattened_mut()) {
        let gap = read_delta(stored.bytes, &mut position);
        id = id.wrapping_add(gap);
        *slot = id;
        *count = read_delta(stored.bytes, &mut position);
    }
}
