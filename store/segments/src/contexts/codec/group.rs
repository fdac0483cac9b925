//! Group varint coding. Four values share a control byte, which has two bits for each: its length in bytes minus one.
//!
//! All control bytes come first, alternating between the gaps and the counts of four entries. The values follow in the
//! same order. Storing the control bytes separately means that no load depends on the previous one. The last group is
//! padded with zeros.

use super::{Buffer, EncodedList, List, gaps};
use crate::cpu::Cpu;

pub(super) fn encode(list: List, out: &mut Vec<u8>) {
    let gaps: Vec<u32> = gaps(list.ids, 0).collect();
    let controls = out.len();
    out.resize(controls + 2 * gaps.len().div_ceil(4), 0);
    let groups = gaps.chunks(4).zip(list.counts.chunks(4)).flat_map(<[_; 2]>::from);
    for (group, control) in groups.zip(controls..) {
        for lane in 0..4 {
            let value = group.get(lane).copied().unwrap_or(0);
            let extra_bytes = (value | 1).ilog2() as usize / 8;
            out[control] |= (extra_bytes as u8) << (2 * lane);
            out.extend_from_slice(&value.to_le_bytes()[..=extra_bytes]);
        }
    }
}

#[inline(always)]
pub(super) fn decode(cpu: impl Cpu, stored: &EncodedList, buffer: &mut Buffer) {
    let groups = stored.len.div_ceil(4);
    let mut position = stored.start + 2 * groups as u64;
    let controls = stored.bytes.slice(stored.start, position).as_chunks::<2>().0;
    let ids = buffer.ids.as_flattened_mut().as_chunks_mut::<4>().0;
    let counts = buffer.counts.as_flattened_mut().as_chunks_mut::<4>().0;
    for ((controls, ids), counts) in controls.iter().zip(ids).zip(counts) {
        for (control, values) in [(controls[0], ids), (controls[1], counts)] {
            *values = cpu.ungroup(control, stored.bytes.window(position));
            // The sum of the four bit pairs: the high bit of each counts twice.
            position += u64::from(4 + control.count_ones() + (control & 0xAA).count_ones());
        }
    }
    cpu.accumulate(&mut buffer.ids[..stored.len.div_ceil(8)], 0);
}
