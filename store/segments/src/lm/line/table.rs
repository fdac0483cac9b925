//! The table of lines that holds the n-grams of one order.
//!
//! `params`: lines, bits of a rank, multiplier ([`Placement`]); bits of a word, bits of a prefix, slots in a line.
//! `bytes`: the lines ([`super::format`]), and then 256 zeros.

use super::decoder::Decoder;
use super::format::{Format, Key, LineRows, LinesView, MAX_RANK_BITS};
use super::placement::Placement;
use super::spills::Spills;
use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::{Rows, Scope};

pub(super) struct Table {
    pub(super) placement: Placement,
    pub(super) format: Format,
    lines: LineRows,
    pub(super) decoder: Decoder,
    pub(super) spills: Spills,
}

impl Table {
    /// Opens the table of the n-grams of `length` words, in a model of the given `order`.
    pub(super) fn open(root: &Scope, length: usize, order: usize) -> Result<Self, FormatError> {
        let scope = root.nested(format!("lines.{length}"));
        let [lines, rank_bits, multiplier, word_bits, prefix_bits, slots] = scope.params()?.map(|param| param as u32);
        let rows = Rows::new(scope.section("bytes")?);
        scope.ensure(lines > 0 && rows.len() == lines as usize && rank_bits <= MAX_RANK_BITS)?;
        let decoder = Decoder::open(&root.nested(format!("weights.{length}")), length == order)?;
        let format = Format::new(word_bits, prefix_bits, decoder.code_bits, slots);
        let format = format.ok_or_else(|| scope.invalid())?;
        let placement = Placement { lines, rank_bits, multiplier };
        let spills = Spills::open(&root.nested(format!("spills.{length}")), &format, &placement)?;
        Ok(Self { placement, format, lines: rows, decoder, spills })
    }

    #[inline(always)]
    pub(super) fn lines(&self) -> LinesView<'_> {
        LinesView::new(&self.lines, &self.format)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, line: u32) {
        self.lines().prefetch(line);
    }

    /// Looks up an n-gram's `key` in table line `number` and in that line's overflow. Returns the n-gram's position
    /// (rank) in the line and its encoded weights, or `None` if it is absent.
    #[inline(always)]
    pub(super) fn find(&self, cpu: impl Cpu, number: u32, hash: u32, key: Key) -> Option<(u32, u64)> {
        let line = self.lines().get(number);
        let slot = line.find_slot(cpu, key.tag);
        if self.format.is_slot(slot) {
            if self.format.rest_matches(line.rest(slot), key.rest) {
                return Some((slot, line.code(slot)));
            }
            std::hint::cold_path();
        }
        if line.may_have_spilled(hash) { self.spills.find_cold(number, key) } else { None }
    }
}
