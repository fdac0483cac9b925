//! Elias δ codes: for each entry its gap and then its count. The first gap is the id plus one.
//!
//! A value of `n` bits is `n` as a γ code and then the value without its top bit. The γ code of a number
//! of `m` bits is `m - 1` zeros, a one, and the number without its top bit.

use super::{Buffer, List, Stored};
use crate::bits::BitBuffer;
use crate::width::mask;

pub(super) fn encode(list: List, out: &mut Vec<u8>) {
    let mut bits = BitBuffer::default();
    let mut before = u32::MAX;
    for (&id, &count) in list.ids.iter().zip(list.counts) {
        for value in [id.wrapping_sub(std::mem::replace(&mut before, id)), count] {
            let (tail, length_tail) = (value.ilog2(), (value.ilog2() + 1).ilog2());
            bits.push_unary(length_tail.into());
            bits.push(u64::from(tail + 1) & mask(length_tail), length_tail);
            bits.push(u64::from(value) & mask(tail), tail);
        }
    }
    out.extend(bits.into_bytes());
}

#[inline(always)]
pub(super) fn decode(stored: &Stored, buffer: &mut Buffer) {
    let (mut position, mut id) = (stored.start * 8, u32::MAX);
    let mut next = || {
        let bits = stored.bytes.bits_from(position);
        let length_tail = (bits | 1 << 5).trailing_zeros();
        let tail = ((bits >> (length_tail + 1) & mask(length_tail) | 1 << length_tail) as u32 - 1) % 32;
        position += u64::from(2 * length_tail + 1 + tail);
        (bits >> (2 * length_tail + 1) & mask(tail) | 1 << tail) as u32
    };
    for (slot, count) in buffer.ids.as_flattened_mut()[..stored.len].iter_mut().zip(buffer.counts.as_flattened_mut()) {
        id = id.wrapping_add(next());
        (*slot, *count) = (id, next());
    }
}
