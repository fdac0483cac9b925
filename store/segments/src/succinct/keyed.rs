//! The n-grams of one order as a minimal perfect hash with fingerprints, for both hash layouts.
//!
//! `params`: bytes in a fingerprint, bits in a value. `hash`: [`PerfectHash`]. `records`: for each slot a
//! fingerprint and a value, so that one cache miss brings both. The fingerprint is the n-gram's 64-bit hash,
//! or 32 bits derived from it.

use bytemuck::{Pod, Zeroable};

use crate::cpu::hashing::extend;
use crate::error::{BuildError, FormatError};
use crate::file::{Scope, Section, Sections};
use crate::options::Fingerprint;
use crate::scratch::Scratch;
use crate::succinct::bits::BitWriter;
use crate::succinct::fch::{self, PerfectHash};

#[inline(always)]
fn fingerprint_of(hash: u64, bits: u32) -> u64 {
    // A 32-bit fingerprint is mixed again, so that it shares no bits with those that chose the slot.
    if bits == 64 { hash } else { extend(hash, 0x5851_F42D_4C95_7F2D) >> 32 }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    hash: u64,
    value: u64,
}

pub(crate) struct KeyedTable {
    fingerprint_bits: u32,
    value_bits: u32,
    hash: PerfectHash,
    records: Section,
}

impl KeyedTable {
    /// Builds a perfect hash table with fingerprints over the n-gram `hashes` whose entry in the array `values` passes
    /// the predicate `is_key`. The callback `encode` is called with each such 8-byte value in slot order, and returns
    /// the code to store, of `value_bits` bits.
    pub(crate) fn build<V: Pod + Sync>(
        scratch: &Scratch,
        fingerprint: Fingerprint,
        hashes: &[u64],
        values: &[V],
        is_key: impl Fn(&V) -> bool + Sync,
        value_bits: u32,
        mut encode: impl FnMut(V) -> u64,
    ) -> Result<Sections, BuildError> {
        let entry = |index: usize| Entry { hash: hashes[index], value: bytemuck::cast(values[index]) };
        let (hash, entries) = fch::build_mapped(scratch, hashes, |index| is_key(&values[index]), entry)?;
        let mut records = BitWriter::new(scratch);
        let fingerprint_bits = 8 * fingerprint as u32;
        for entry in entries.iter() {
            records.push(fingerprint_of(entry.hash, fingerprint_bits), fingerprint_bits);
            let code = encode(bytemuck::cast(entry.value));
            records.push(code, value_bits);
        }
        Ok(Sections::with_params(&[fingerprint as u64, value_bits.into()])
            .nest("hash", hash)
            .spool("records", records.finish()))
    }

    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [bytes, value_bits @ ..=64] = scope.params()? else { return Err(scope.invalid()) };
        let fingerprint_bits = 8 * Fingerprint::from_number(bytes).ok_or_else(|| scope.invalid())? as u32;
        let hash = PerfectHash::open(&scope.nested("hash"))?;
        let records = scope.section("records")?;
        Ok(Self { fingerprint_bits, value_bits: value_bits as u32, hash, records })
    }

    #[inline(always)]
    pub(crate) fn value_bits(&self) -> u32 {
        self.value_bits
    }

    #[inline(always)]
    pub(crate) fn prefetch_pilot(&self, hash: u64) {
        self.hash.prefetch_pilot(self.hash.pilot_of(hash));
    }

    /// Returns the only slot of the perfect hash table that can contain the n-gram with this hash.
    #[inline(always)]
    pub(crate) fn slot(&self, hash: u64) -> u64 {
        self.hash.slot(hash)
    }

    #[inline(always)]
    fn record(&self, slot: u64) -> u64 {
        slot * u64::from(self.fingerprint_bits + self.value_bits)
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, slot: u64) {
        self.records.prefetch(self.record(slot) / 8);
        self.records.prefetch(self.record(slot + 1) / 8 + 7);
    }

    /// Returns whether `slot` of the hash table holds the n-gram with this `hash`, judging by the stored fingerprint.
    #[inline(always)]
    pub(crate) fn holds(&self, slot: u64, hash: u64) -> bool {
        let is_slot = slot < self.hash.len();
        let stored = self.records.wide_bits(self.record(slot), self.fingerprint_bits);
        is_slot & (stored == fingerprint_of(hash, self.fingerprint_bits))
    }

    #[inline(always)]
    pub(crate) fn value(&self, slot: u64) -> u64 {
        self.records.wide_bits(self.record(slot) + u64::from(self.fingerprint_bits), self.value_bits)
    }
}
