//! Many searches in one table, with their cache misses overlapped.

use super::Prefix;
use super::placement::Mixed;
use super::table::Table;
use crate::cpu::Cpu;

/// How many searches ahead a line is prefetched. That is enough to keep the memory busy.
const AHEAD: usize = 64;

/// An n-gram to search for.
#[derive(Clone, Copy, Default)]
pub(super) struct Probe {
    key: u64,
    hash: u32,
    /// The caller's number for it.
    ticket: u32,
}

impl Probe {
    #[inline(always)]
    pub(super) fn new(table: &Table, prefix: Prefix, word: u32, ticket: u32) -> Self {
        let hash = table.placement.hash(prefix.hash, Mixed::of(word));
        Self { key: table.format.key(word, prefix.address), hash, ticket }
    }
}

/// An n-gram that was found.
#[derive(Clone, Copy, Default)]
pub(super) struct Hit {
    pub(super) code: u64,
    pub(super) hash: u32,
    pub(super) ticket: u32,
    pub(super) rank: u32,
}

/// Room for `N` searches. `N` is a power of two, so that a remainder proves an index to be in bounds.
pub(super) struct Searches<const N: usize> {
    pub(super) probes: [Probe; N],
    pub(super) hits: [Hit; N],
    /// The probes that may have spilled.
    doubtful: [u16; N],
}

impl<const N: usize> Searches<N> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self { probes: [Probe::default(); N], hits: [Hit::default(); N], doubtful: [0; N] }
    }

    /// Searches for the first `len` probes, and returns the number of hits. Those are in no particular order.
    #[inline(always)]
    pub(super) fn run(&mut self, cpu: impl Cpu, table: &Table, len: usize) -> usize {
        let placement = table.placement;
        let mut hits = 0;
        let mut doubts = 0;
        for probe in &self.probes[..len.min(AHEAD)] {
            table.prefetch(placement.line(probe.hash));
        }
        for (index, &Probe { key, hash, ticket }) in self.probes[..len].iter().enumerate() {
            table.prefetch(placement.line(self.probes[(index + AHEAD).min(len - 1) % N].hash));
            let line = table.line(placement.line(hash));
            let (slot, is_found) = line.find(cpu, key);
            self.hits[hits % N] = Hit { code: line.code(slot), hash, ticket, rank: slot };
            hits += usize::from(is_found);
            if line.may_have_spilled(hash) && !is_found {
                table.spills.prefetch(placement.line(hash));
                self.doubtful[doubts % N] = index as u16;
                doubts += 1;
            }
        }
        for &index in &self.doubtful[..doubts] {
            let Probe { key, hash, ticket } = self.probes[usize::from(index) % N];
            if let Some((rank, code)) = table.spills.find(cpu, placement.line(hash), key) {
                self.hits[hits % N] = Hit { code, hash, ticket, rank };
                hits += 1;
            }
        }
        hits
    }
}
