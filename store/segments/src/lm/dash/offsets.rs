//! The offset tables of the `dash` layout, which give the slot range and the backoff of each state. A state's *degree*
//! is its number of slots. There are three encodings.
//!
//! `params` holds the form (0 quantized, 1 Elias-Fano, 2 plain) and the bits of an offset.
//! `backoffs` is the codebook.
//!
//! **Quantized.** `blocks` has one cache line for every K states, where K is as many as fit, at
//! most 28. `roundups` lists up to 128 degrees of 64 bits each.
//!
//! | bytes           | field                                                     |
//! |-----------------|-----------------------------------------------------------|
//! | 0..K            | a degree each; 128 and up index the roundups              |
//! | K..             | a backoff code each                                       |
//! | the last 4 or 5 | offset of the block's first state                         |
//!
//! **Elias-Fano.** `starts` holds the offsets and then the end; `codes` the backoff codes.
//!
//! **Plain.** `records` holds the offset and the backoff code of each state, and then the end.

use super::arcs::Span;
use crate::cpu::Cpu;
use crate::cpu::hashing::scale;
use crate::cpu::width::{mask, width_of};
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections, Spool};
use crate::lm::weights::{Codebook, Encoder};
use crate::options::OffsetForm;
use crate::scratch::Scratch;
use crate::succinct::bits::{BitWriter, EliasFano, prefix_sums};

/// The smallest slot count (degree) of a history's successor table that quantized offsets round up to one of a few
/// sizes. Smaller counts are stored directly in one byte.
pub(super) const MIN_ROUNDED_DEGREE: u64 = 128;
const LINE_BYTES: u64 = 64;
/// The byte offset of the last `u64` in a 64-byte block of quantized offsets. Its high bytes hold the slot at which the
/// successors of the block's first history start.
const LAST_WORD: usize = LINE_BYTES as usize - 8;
/// The maximum number of histories in a 64-byte block of quantized offsets, so that their one-byte slot counts can be
/// summed in one 32-byte vector.
const MAX_PER_BLOCK: u64 = 28;
/// The number that identifies the quantized encoding in the stored parameters of an offset table.
const QUANTIZED: u64 = OffsetForm::Quantized as u64;
const ELIAS_FANO: u64 = OffsetForm::EliasFano as u64;
const PLAIN: u64 = OffsetForm::Plain as u64;

/// The size, in slots, of one history's successor table, and its backoff code. The offset table is built from these.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct StateEntry {
    pub(super) slots: u32,
    pub(super) backoff: u32,
}

fn states_per_block(offset_bits: u32, backoff_bits: u32) -> u64 {
    ((LINE_BYTES * 8 - u64::from(offset_bits)) / u64::from(8 + backoff_bits)).min(MAX_PER_BLOCK)
}

pub(super) fn build(
    scratch: &Scratch,
    form: OffsetForm,
    states: &[StateEntry],
    backoffs: &Encoder,
    roundups: &[u64],
) -> Sections {
    let offsets = prefix_sums(states.iter().map(|state| state.slots.into()));
    let needed_bits = width_of(offsets.clone().last().unwrap_or(0));
    let mut bits = BitWriter::new(scratch);
    let sections = match form {
        OffsetForm::Quantized => {
            let offset_bits = needed_bits.max(32).next_multiple_of(8);
            Sections::with_params(&[QUANTIZED, offset_bits.into()])
                .spool("blocks", blocks(scratch, states, offset_bits, backoffs.bits(), roundups))
                .bytes("roundups", roundups.iter().flat_map(|degree| degree.to_le_bytes()).collect())
        }
        OffsetForm::EliasFano => {
            for state in states {
                bits.push(state.backoff.into(), backoffs.bits());
            }
            Sections::with_params(&[ELIAS_FANO, 0])
                .nest("starts", EliasFano::build(scratch, offsets))
                .spool("codes", bits.finish())
        }
        OffsetForm::Plain => {
            for (offset, backoff) in offsets.zip(states.iter().map(|state| state.backoff).chain([0])) {
                bits.push(offset, needed_bits);
                bits.push(backoff.into(), backoffs.bits());
            }
            Sections::with_params(&[PLAIN, needed_bits.into()]).spool("records", bits.finish())
        }
    };
    sections.nest("backoffs", backoffs.sections())
}

/// Encodes the slot count of a history's successor table as one byte. A count of [`MIN_ROUNDED_DEGREE`] or more must be
/// one of the allowed sizes `roundups`, and is encoded by its index there.
fn degree_byte(slots: u64, roundups: &[u64]) -> u8 {
    if slots < MIN_ROUNDED_DEGREE {
        return slots as u8;
    }
    let roundup = roundups.partition_point(|&degree| degree < slots);
    (MIN_ROUNDED_DEGREE + roundup as u64) as u8
}

fn blocks(scratch: &Scratch, states: &[StateEntry], offset_bits: u32, backoff_bits: u32, roundups: &[u64]) -> Spool {
    let per_block = states_per_block(offset_bits, backoff_bits) as usize;
    let mut out = Spool::new(scratch);
    let mut offset = 0u64;
    for states in states.chunks(per_block) {
        // The buffer has 8 spare bytes, so that any code can be written as a whole `u64`.
        let mut line = [0; LINE_BYTES as usize + 8];
        line[LAST_WORD..][..8].copy_from_slice(&(offset << (64 - offset_bits)).to_le_bytes());
        for (index, state) in states.iter().enumerate() {
            let slots = u64::from(state.slots);
            line[index] = degree_byte(slots, roundups);
            offset += slots;
        }
        for (index, state) in states.iter().enumerate() {
            let position = per_block * 8 + index * backoff_bits as usize;
            let code = u64::from(state.backoff) << (position % 8);
            for (target, bits) in line[position / 8..][..8].iter_mut().zip(code.to_le_bytes()) {
                *target |= bits;
            }
        }
        out.write(&line[..LINE_BYTES as usize]);
    }
    out
}

/// An offset table, which maps a history's index to the slots of its successor words and to its backoff code.
pub(in crate::lm) trait Locate {
    /// Prefetches the part of the offset table that [`Self::locate`] reads for the history with index `state`.
    fn prefetch(&self, state: u64);
    /// Returns the range of slots that holds the successor words of the history with index `state`, and its backoff
    /// code.
    fn locate(&self, cpu: impl Cpu, state: u64) -> (Span, u64);
}

pub(in crate::lm) struct QuantizedOffsets {
    blocks: Section,
    roundups: Section,
    per_block: u64,
    /// 2⁶⁴ divided by the number of histories in a block of the offset table, rounded up, for finding a history's block
    /// by a multiplication instead of a division. The result is exact for indexes below 2⁵⁸.
    reciprocal: u64,
    offset_bits: u32,
    backoff_bits: u32,
}

impl QuantizedOffsets {
    #[inline(always)]
    fn degree(&self, byte: u8) -> u64 {
        std::hint::select_unpredictable(
            byte < MIN_ROUNDED_DEGREE as u8,
            byte.into(),
            self.roundups.u64((byte & 127).into()),
        )
    }
}

impl Locate for QuantizedOffsets {
    #[inline(always)]
    fn prefetch(&self, state: u64) {
        self.blocks.prefetch(scale(state, self.reciprocal) * LINE_BYTES);
    }

    #[inline(always)]
    fn locate(&self, cpu: impl Cpu, state: u64) -> (Span, u64) {
        let block = scale(state, self.reciprocal);
        let index = (state - block * self.per_block) as usize % 32;
        let line: &[u8; LINE_BYTES as usize] = self.blocks.window(block * LINE_BYTES);
        let word = |byte: usize| u64::from_le_bytes(std::array::from_fn(|next| line[byte + next]));
        let (sum, mut rounded) = cpu.sum_prefix(&line.as_chunks().0[0], index);
        let mut start = (word(LAST_WORD) >> (64 - self.offset_bits)) + u64::from(sum);
        // The sum treated every byte as a degree. Correct it for the bytes that are indexes into the roundups.
        while rounded != 0 {
            let byte = line[rounded.trailing_zeros() as usize];
            start = start.wrapping_add(self.degree(byte)).wrapping_sub(byte.into());
            rounded &= rounded - 1;
        }
        // The load must end within the line, or it would miss the cache a second time.
        let position = self.per_block as usize * 8 + index * self.backoff_bits as usize;
        let byte = (position / 8).min(LAST_WORD);
        let backoff = word(byte).wrapping_shr((position - byte * 8) as u32) & mask(self.backoff_bits);
        (Span { start, len: self.degree(line[index]) }, backoff)
    }
}

pub(in crate::lm) struct EliasFanoOffsets {
    starts: EliasFano,
    codes: Section,
    backoff_bits: u32,
}

impl Locate for EliasFanoOffsets {
    #[inline(always)]
    fn prefetch(&self, state: u64) {
        self.starts.prefetch(state);
        self.codes.prefetch(state * u64::from(self.backoff_bits) / 8);
    }

    #[inline(always)]
    fn locate(&self, cpu: impl Cpu, state: u64) -> (Span, u64) {
        let backoff = self.codes.bits(state * u64::from(self.backoff_bits), self.backoff_bits);
        let range = self.starts.span(cpu, state);
        (Span { start: range.start, len: range.end.wrapping_sub(range.start) }, backoff)
    }
}

pub(in crate::lm) struct PlainOffsets {
    records: Section,
    offset_bits: u32,
    backoff_bits: u32,
}

impl PlainOffsets {
    #[inline(always)]
    fn record(&self, state: u64) -> u64 {
        // A tampered state may hold any number. The load that follows clamps its position.
        state.wrapping_mul(u64::from(self.offset_bits + self.backoff_bits))
    }
}

impl Locate for PlainOffsets {
    #[inline(always)]
    fn prefetch(&self, state: u64) {
        self.records.prefetch(self.record(state) / 8);
        self.records.prefetch(self.record(state + 1) / 8 + 7);
    }

    #[inline(always)]
    fn locate(&self, _: impl Cpu, state: u64) -> (Span, u64) {
        let start = self.records.bits(self.record(state), self.offset_bits);
        let end = self.records.bits(self.record(state + 1), self.offset_bits);
        let backoff = self.records.bits(self.record(state) + u64::from(self.offset_bits), self.backoff_bits);
        (Span { start, len: end.wrapping_sub(start) }, backoff)
    }
}

/// Opens one encoding of the offset table that locates each history's successors. The `dash` model is generic over this
/// trait, so queries do not branch on the encoding.
pub(in crate::lm) trait OpenOffsets: Locate + Sized {
    const ROUNDS_UP: bool = false;

    fn open(scope: &Scope, backoffs: &Codebook) -> Result<Self, FormatError>;
}

impl OpenOffsets for QuantizedOffsets {
    const ROUNDS_UP: bool = true;

    fn open(scope: &Scope, backoffs: &Codebook) -> Result<Self, FormatError> {
        let [QUANTIZED, offset_bits @ 32..=56] = scope.params()? else { return Err(scope.invalid()) };
        let offset_bits = offset_bits as u32;
        let backoff_bits = backoffs.bits();
        let per_block = states_per_block(offset_bits, backoff_bits);
        let blocks = scope.section("blocks")?;
        let roundups = scope.section("roundups")?;
        Ok(Self { blocks, roundups, per_block, reciprocal: u64::MAX / per_block + 1, offset_bits, backoff_bits })
    }
}

impl OpenOffsets for EliasFanoOffsets {
    fn open(scope: &Scope, backoffs: &Codebook) -> Result<Self, FormatError> {
        let [ELIAS_FANO, _] = scope.params()? else { return Err(scope.invalid()) };
        Ok(Self {
            starts: EliasFano::open(&scope.nested("starts"))?,
            codes: scope.section("codes")?,
            backoff_bits: backoffs.bits(),
        })
    }
}

impl OpenOffsets for PlainOffsets {
    fn open(scope: &Scope, backoffs: &Codebook) -> Result<Self, FormatError> {
        let [PLAIN, offset_bits @ ..=56] = scope.params()? else { return Err(scope.invalid()) };
        Ok(Self { records: scope.section("records")?, offset_bits: offset_bits as u32, backoff_bits: backoffs.bits() })
    }
}
