//! The overflow area of one order: the entries that do not fit in their lines, which are the least probable ones.
//!
//! `starts` ([`EliasFano`]): where the entries of each line start, then the end. `entries`: a key and a code each.

use std::ops::Range;

use super::format::{Entry, Format, Key};
use super::placement::Placement;
use crate::cpu::{Cpu, dispatch};
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections};
use crate::scratch::Scratch;
use crate::succinct::bits::{BitWriter, EliasFano};

/// Writes a table's overflow area: the n-grams that did not fit in their 64-byte lines, in line order.
pub(super) struct SpillWriter {
    format: Format,
    entries: BitWriter,
}

impl SpillWriter {
    pub(super) fn new(scratch: &Scratch, format: Format) -> Self {
        Self { format, entries: BitWriter::new(scratch) }
    }

    pub(super) fn push(&mut self, entry: Entry) {
        self.entries.push(entry.key, self.format.key_bits());
        self.entries.push(entry.code, self.format.code_bits);
    }

    /// Returns the sections that store a table's overflow area. The array `counts` holds, for each table line, the
    /// number of n-grams that did not fit in it.
    pub(super) fn finish(self, scratch: &Scratch, counts: &[u32]) -> Sections {
        let starts = crate::succinct::bits::prefix_sums(counts.iter().map(|&count| count.into()));
        Sections::default().nest("starts", EliasFano::build(scratch, starts)).spool("entries", self.entries.finish())
    }
}

/// The overflow area of one order's table: the n-grams that did not fit in the 64-byte lines that they hash to.
pub(super) struct Spills {
    starts: EliasFano,
    entries: Section,
    key_bits: u32,
    code_bits: u32,
    first_rank: u32,
    /// The maximum number of overflow n-grams to read for one table line, which bounds loops over damaged data.
    max_in_line: u64,
}

impl Spills {
    pub(super) fn open(scope: &Scope, format: &Format, placement: &Placement) -> Result<Self, FormatError> {
        Ok(Self {
            starts: EliasFano::open(&scope.nested("starts"))?,
            entries: scope.section("entries")?,
            key_bits: format.key_bits(),
            code_bits: format.code_bits,
            first_rank: format.slots,
            max_in_line: 1 << placement.rank_bits,
        })
    }

    /// Returns the index range, in the overflow area, of the n-grams that did not fit in table line `line`.
    #[inline(always)]
    fn line_range(&self, cpu: impl Cpu, line: u32) -> Range<u64> {
        let Range { start, end } = self.starts.span(cpu, line.into());
        start..end.min(start.saturating_add(self.max_in_line))
    }

    #[inline(always)]
    fn position(&self, index: u64) -> u64 {
        index.wrapping_mul((self.key_bits + self.code_bits).into())
    }

    #[inline(always)]
    fn key(&self, index: u64) -> u64 {
        self.entries.wide_bits(self.position(index), self.key_bits)
    }

    #[inline(always)]
    fn code(&self, index: u64) -> u64 {
        self.entries.wide_bits(self.position(index).wrapping_add(self.key_bits.into()), self.code_bits)
    }

    /// Prefetches the n-grams that overflowed table line `line`, at their estimated position, and the index that gives
    /// the exact one.
    #[inline(always)]
    pub(super) fn prefetch(&self, line: u32) {
        self.starts.prefetch(line.into());
        let likely = self.position(self.starts.estimate(line.into())) / 8;
        self.entries.prefetch(likely.wrapping_sub(48));
        self.entries.prefetch(likely.wrapping_add(16));
        self.entries.prefetch(likely.wrapping_add(80));
    }

    /// Looks up an n-gram's key among the n-grams that overflowed table line `line`. Returns its position (rank) in
    /// that line and its encoded weights, or `None` if it is absent.
    #[inline(always)]
    pub(super) fn find(&self, cpu: impl Cpu, line: u32, key: Key) -> Option<(u32, u64)> {
        for (index, rank) in self.line_range(cpu, line).zip(self.first_rank..) {
            if self.key(index) == key.to_u64() {
                return Some((rank, self.code(index)));
            }
        }
        None
    }

    /// Looks up an n-gram's key among the n-grams that overflowed table line `line`, like [`Self::find`], but is not
    /// inlined, to keep the calling loop short.
    #[cold]
    #[inline(never)]
    pub(super) fn find_cold(&self, line: u32, key: Key) -> Option<(u32, u64)> {
        self.prefetch(line);
        dispatch!(cpu => self.find(cpu, line, key))
    }

    /// Returns the keys and the encoded weights of the n-grams that did not fit in table line `line`, in stored order.
    pub(super) fn entries(&self, line: u32) -> impl Iterator<Item = Entry> {
        dispatch!(cpu => self.line_range(cpu, line)).map(|index| Entry { key: self.key(index), code: self.code(index) })
    }
}
