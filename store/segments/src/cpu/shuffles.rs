//! Shuffle patterns for the vector routines, computed at compile time.

use super::MAX_UNPACK_BITS;

/// The SIMD byte shuffle and shifts that unpack eight bit-packed values, indexed by bit width: the four bytes that hold
/// each value, and the shift that aligns it. The last four values are read from byte `width / 2` on.
pub(super) static UNPACK: [([u8; 32], [u32; 8]); MAX_UNPACK_BITS as usize + 1] = {
    let mut table = [([0; 32], [0; 8]); MAX_UNPACK_BITS as usize + 1];
    let mut entry = 0;
    while entry < table.len() * 32 {
        let width = entry / 32;
        let byte = entry % 32;
        let position = byte / 4 * width - byte / 16 * (width / 2 * 8);
        table[width].0[byte] = (position / 8 + byte % 4) as u8;
        table[width].1[byte / 4] = position as u32 % 8;
        entry += 1;
    }
    table
};

/// The SIMD byte shuffle that decodes a group of four varints, indexed by the group's control byte: the source of each
/// output byte, or 0x80 for zero.
pub(super) static UNGROUP: [[u8; 16]; 256] = {
    let mut table = [[0x80; 16]; 256];
    let mut control = 0;
    while control < 256 {
        let mut byte = 0;
        let mut source = 0;
        while byte < 16 {
            if byte % 4 <= control >> (byte / 4 * 2) & 3 {
                table[control][byte] = source;
                source += 1;
            }
            byte += 1;
        }
        control += 1;
    }
    table
};

/// The SIMD permutation that moves selected lanes to the front, indexed by an 8-bit mask of those lanes. Each entry
/// lists the positions of the mask's set bits in order, one per byte.
pub(super) static TO_FRONT: [u64; 256] = {
    let mut table = [0; 256];
    let mut lanes = 1usize;
    while lanes < 256 {
        table[lanes] = table[lanes & (lanes - 1)] << 8 | lanes.trailing_zeros() as u64;
        lanes += 1;
    }
    table
};
