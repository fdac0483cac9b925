//! Patched bit-packed blocks of 128 entries.
//!
//! First comes each block's largest id, then each block's offset from the array's start, 32 bits each.
//! They let an intersection skip a block undecoded. A block is two frames: its gaps and its counts.
//!
//! | frame bytes  | field                                                              |
//! |--------------|--------------------------------------------------------------------|
//! | 1            | width of a packed value                                            |
//! | 1            | number of exceptions, the values that are wider                    |
//! | `width` each | groups of eight packed values, the last filled up with zeros       |
//! | 4 each       | an exception: its position in 7 bits, then its remaining bits      |

use super::{Buffer, List, Stored, gaps};
use crate::bits::BitBuffer;
use crate::cpu::{Cpu, WIDEST_UNPACK};
use crate::file::Section;
use crate::width::{mask, width_of};

pub(super) const BLOCK: usize = 128;
const POSITION_BITS: u32 = 7;
/// What an exception costs in bits when a width is chosen. It is more than the 32 that it takes, as
/// patching one takes as long as unpacking a dozen values.
const EXCEPTION_COST: usize = 128;

fn encode_frame(values: impl Iterator<Item = u32> + Clone, out: &mut Vec<u8>) {
    let mut by_width = [0; 33];
    values.clone().for_each(|value| by_width[width_of(value.into()) as usize] += 1);
    let (len, widest) =
        (by_width.iter().sum::<usize>(), by_width.iter().rposition(|&count| count > 0).unwrap_or(0) as u32);
    let exceptions = |width: u32| by_width[width as usize + 1..].iter().sum::<usize>();
    let widths = widest.saturating_sub(32 - POSITION_BITS)..=WIDEST_UNPACK;
    let width =
        widths.min_by_key(|&width| len * width as usize + exceptions(width) * EXCEPTION_COST).unwrap_or(WIDEST_UNPACK);

    let mut bits = BitBuffer::default();
    let padded = values.clone().chain(std::iter::repeat(0)).take(len.next_multiple_of(8));
    padded.for_each(|value| bits.push(u64::from(value) & mask(width), width));
    out.extend([width as u8, exceptions(width) as u8].into_iter().chain(bits.into_bytes()));
    let wide = values.zip(0..).filter(|(value, _)| value >> width != 0);
    out.extend(
        wide.flat_map(|(value, position): (u32, u32)| (value >> width << POSITION_BITS | position).to_le_bytes()),
    );
}

pub(super) fn encode(list: List, out: &mut Vec<u8>) {
    let (start, blocks) = (out.len(), list.ids.len().div_ceil(BLOCK));
    out.resize(start + 8 * blocks, 0);
    let mut before = 0;
    for (block, (ids, counts)) in list.ids.chunks(BLOCK).zip(list.counts.chunks(BLOCK)).enumerate() {
        let (last, offset) = (ids[ids.len() - 1], (out.len() - start) as u32);
        out[start + 4 * block..][..4].copy_from_slice(&last.to_le_bytes());
        out[start + 4 * (blocks + block)..][..4].copy_from_slice(&offset.to_le_bytes());
        encode_frame(gaps(ids, std::mem::replace(&mut before, last)), out);
        encode_frame(counts.iter().copied(), out);
    }
}

/// Decodes the frame at `start`, and returns where it ends.
#[inline(always)]
fn decode_frame(cpu: impl Cpu, bytes: &Section, start: u64, out: &mut [[u32; 8]]) -> u64 {
    let [width, exceptions] = bytes.window(start).map(u32::from);
    let mut position = start + 2;
    for group in &mut *out {
        *group = cpu.unpack(bytes.window(position), width);
        position += u64::from(width);
    }
    let (values, end) = (out.as_flattened_mut(), position + 4 * u64::from(exceptions));
    for &exception in bytes.slice(position, end).as_chunks().0 {
        let exception = u32::from_le_bytes(exception);
        if let Some(value) = values.get_mut(exception as usize % BLOCK) {
            *value |= (exception >> POSITION_BITS).wrapping_shl(width);
        }
    }
    end
}

/// Returns the number of entries that it decoded.
#[inline(always)]
pub(super) fn decode(cpu: impl Cpu, stored: &Stored, mut wanted: Option<&[u32]>, buffer: &mut Buffer) -> usize {
    let blocks = stored.len.div_ceil(BLOCK);
    let entry = |index: usize| u32::from_le_bytes(*stored.bytes.window(stored.start + 4 * index as u64));
    let (mut len, mut last) = (0, 0);
    for block in 0..blocks {
        let before = std::mem::replace(&mut last, entry(block));
        if let Some(ids) = &mut wanted {
            match ids.first() {
                None => break,
                Some(&first) if first > last => continue,
                Some(_) => *ids = &ids[ids.iter().take_while(|&&id| id <= last).count()..],
            }
        }
        let entries = BLOCK.min(stored.len - block * BLOCK);
        let groups = len / 8..(len + entries).div_ceil(8);
        let counts_start = decode_frame(
            cpu,
            stored.bytes,
            stored.start + u64::from(entry(blocks + block)),
            &mut buffer.ids[groups.clone()],
        );
        decode_frame(cpu, stored.bytes, counts_start, &mut buffer.counts[groups.clone()]);
        cpu.accumulate(&mut buffer.ids[groups], before);
        len += entries;
    }
    len
}
