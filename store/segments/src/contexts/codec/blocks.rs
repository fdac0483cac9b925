//! Encodes the ids and counts of a word's or bigram's contexts (each the word before and the word after a phrase) in
//! bit-packed blocks of 128 entries, with wider values patched in.
//!
//! First comes each block's largest id, then each block's offset from the array's start, 32 bits each. They let an
//! intersection skip a block undecoded. A block is two frames: its gaps and its counts.
//!
//! | frame bytes  | field                                                              |
//! |--------------|--------------------------------------------------------------------|
//! | 1            | width of a packed value                                            |
//! | 1            | number of exceptions, the values that are wider                    |
//! | `width` each | groups of eight packed values, the last filled up with zeros       |
//! | 4 each       | an exception: its position in 7 bits, then its remaining bits      |

use super::{Buffer, EncodedList, List, gaps};
use crate::cpu::width::{WidthCounts, mask};
use crate::cpu::{Cpu, MAX_UNPACK_BITS};
use crate::file::Section;
use crate::succinct::bits::BitBuffer;

pub(super) const BLOCK: usize = 128;
const POSITION_BITS: u32 = 7;
/// The cost in bits charged, when choosing a block's packing width, for a value that is too wide (an exception). It
/// exceeds the 32 bits that an exception occupies, because patching one in takes as long as unpacking a dozen values.
const EXCEPTION_COST: u64 = 128;

/// Returns the cheapest bit width at which to pack a block of values. Wider values are stored as exceptions, whose
/// remaining bits and position must fit in 32 bits.
fn choose_width(widths: &WidthCounts) -> u32 {
    let narrowest = widths.widest().saturating_sub(32 - POSITION_BITS);
    let cost = |&width: &u32| widths.total() * u64::from(width) + widths.wider_than(width) * EXCEPTION_COST;
    (narrowest..=MAX_UNPACK_BITS).min_by_key(cost).unwrap_or(MAX_UNPACK_BITS)
}

fn encode_frame(values: impl Iterator<Item = u32> + Clone, out: &mut Vec<u8>) {
    let widths = WidthCounts::from_values(values.clone().map(u64::from));
    let width = choose_width(&widths);
    out.extend([width as u8, widths.wider_than(width) as u8]);

    let mut bits = BitBuffer::default();
    for value in values.clone() {
        bits.push(u64::from(value) & mask(width), width);
    }
    for _ in widths.total()..widths.total().next_multiple_of(8) {
        bits.push(0, width);
    }
    out.extend(bits.into_bytes());

    for (value, position) in values.zip(0u32..) {
        let remaining = value >> width;
        if remaining != 0 {
            out.extend((remaining << POSITION_BITS | position).to_le_bytes());
        }
    }
}

pub(super) fn encode(list: List, out: &mut Vec<u8>) {
    let start = out.len();
    let blocks = list.ids.len().div_ceil(BLOCK);
    out.resize(start + 8 * blocks, 0);
    let mut before = 0;
    for (block, (ids, counts)) in list.ids.chunks(BLOCK).zip(list.counts.chunks(BLOCK)).enumerate() {
        let last = ids[ids.len() - 1];
        let offset = (out.len() - start) as u32;
        out[start + 4 * block..][..4].copy_from_slice(&last.to_le_bytes());
        out[start + 4 * (blocks + block)..][..4].copy_from_slice(&offset.to_le_bytes());
        encode_frame(gaps(ids, before), out);
        encode_frame(counts.iter().copied(), out);
        before = last;
    }
}

/// Unpacks one frame (the bit-packed id gaps or counts of a block, with their exceptions) from byte offset `start` into
/// the buffer `out`, and returns the offset of the frame's end.
#[inline(always)]
fn decode_frame(cpu: impl Cpu, bytes: &Section, start: u64, out: &mut [[u32; 8]]) -> u64 {
    let [width, exceptions] = bytes.window(start).map(u32::from);
    let mut position = start + 2;
    for group in &mut *out {
        *group = cpu.unpack(bytes.window(position), width);
        position += u64::from(width);
    }
    let values = out.as_flattened_mut();
    let end = position + 4 * u64::from(exceptions);
    for &exception in bytes.slice(position, end).as_chunks().0 {
        let exception = u32::from_le_bytes(exception);
        if let Some(value) = values.get_mut(exception as usize % BLOCK) {
            *value |= (exception >> POSITION_BITS).wrapping_shl(width);
        }
    }
    end
}

/// Decodes a block-packed array of the ids and counts of contexts (each the word before and the word after a phrase)
/// into a reusable buffer, and returns the number of entries decoded. If `wanted` (sorted ids) is given, blocks whose
/// id range contains none of them are skipped.
#[inline(always)]
pub(super) fn decode(cpu: impl Cpu, stored: &EncodedList, mut wanted: Option<&[u32]>, buffer: &mut Buffer) -> usize {
    let blocks = stored.len.div_ceil(BLOCK);
    let entry = |index: usize| u32::from_le_bytes(*stored.bytes.window(stored.start + 4 * index as u64));
    let mut len = 0;
    let mut last = 0;
    for block in 0..blocks {
        let before = last;
        last = entry(block);
        if let Some(ids) = &mut wanted {
            match ids.first() {
                None => break,
                Some(&first) if first > last => continue,
                Some(_) => *ids = &ids[ids.iter().take_while(|&&id| id <= last).count()..],
            }
        }
        let entries = BLOCK.min(stored.len - block * BLOCK);
        let groups = len / 8..(len + entries).div_ceil(8);
        let gaps_start = stored.start + u64::from(entry(blocks + block));
        let counts_start = decode_frame(cpu, stored.bytes, gaps_start, &mut buffer.ids[groups.clone()]);
        decode_frame(cpu, stored.bytes, counts_start, &mut buffer.counts[groups.clone()]);
        cpu.accumulate(&mut buffer.ids[groups], before);
        len += entries;
    }
    len
}
