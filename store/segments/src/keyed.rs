//! The n-grams of one order as a minimal perfect hash with fingerprints, for both hash layouts.
//!
//! `params`: bytes in a fingerprint. `hash`: [`PerfectHash`]. `fingerprints`: one for each slot,
//! the n-gram's 64-bit hash or 32 bits derived from it.

use bytemuck::{Pod, Zeroable};

use crate::error::{BuildError, FormatError};
use crate::fch::{self, PerfectHash};
use crate::file::{Scope, Section, Sections, Spool};
use crate::hashing::extend;
use crate::options::Fingerprint;
use crate::scratch::{Array, Scratch};

/// Mixed again, so that it shares no bits with those that chose the slot.
#[inline(always)]
fn short_fingerprint(hash: u64) -> u32 {
    extend(hash, 0x5851_F42D_4C95_7F2D) as u32
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    hash: u64,
    value: u64,
}

pub(crate) struct KeyedTable {
    fingerprint: Fingerprint,
    hash: PerfectHash,
    fingerprints: Section,
}

impl KeyedTable {
    /// Builds the table, and returns with it the 8-byte `values` of the keys in slot order.
    pub(crate) fn build<V: Pod + Sync>(
        scratch: &Scratch,
        fingerprint: Fingerprint,
        hashes: &[u64],
        values: &[V],
        is_key: impl Fn(&V) -> bool + Sync,
    ) -> Result<(Sections, Array<V>), BuildError> {
        let entry = |index: usize| Entry { hash: hashes[index], value: bytemuck::cast(values[index]) };
        let (hash, entries) = fch::build_mapped(scratch, hashes, |index| is_key(&values[index]), entry)?;
        let mut fingerprints = Spool::new(scratch);
        entries.iter().for_each(|entry| match fingerprint {
            Fingerprint::Long => fingerprints.write(&entry.hash.to_le_bytes()),
            Fingerprint::Short => fingerprints.write(&short_fingerprint(entry.hash).to_le_bytes()),
        });
        let sections =
            Sections::with_params(&[fingerprint as u64]).nest("hash", hash).spool("fingerprints", fingerprints);
        Ok((sections, scratch.collect(entries.len(), entries.iter().map(|entry| bytemuck::cast(entry.value)))?))
    }

    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [bytes] = scope.params()?;
        let fingerprint = Fingerprint::from_number(bytes).ok_or_else(|| scope.invalid())?;
        Ok(Self {
            fingerprint,
            hash: PerfectHash::open(&scope.nested("hash"))?,
            fingerprints: scope.section("fingerprints")?,
        })
    }

    pub(crate) fn len(&self) -> u64 {
        self.hash.len()
    }

    #[inline(always)]
    pub(crate) fn prefetch_pilot(&self, hash: u64) {
        self.hash.prefetch_pilot(self.hash.pilot_of(hash));
    }

    /// The only slot where the n-gram can be. Starts loading its fingerprint.
    #[inline(always)]
    pub(crate) fn slot(&self, hash: u64) -> u64 {
        let slot = self.hash.slot(hash);
        self.fingerprints.prefetch(slot * self.fingerprint as u64);
        slot
    }

    #[inline(always)]
    pub(crate) fn holds(&self, slot: u64, hash: u64) -> bool {
        slot < self.len()
            && match self.fingerprint {
                Fingerprint::Long => self.fingerprints.u64(slot) == hash,
                Fingerprint::Short => self.fingerprints.u32(slot) == short_fingerprint(hash),
            }
    }
}
