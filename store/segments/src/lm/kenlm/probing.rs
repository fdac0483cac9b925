//! KenLM's probing structure: the weights of the unigrams by id, and a [`Table`] for each higher order.
//!
//! A key is a hash of the n-gram's word ids, from last to first. A value is a probability, then a backoff except in the
//! top order, and then an optional rest cost. The probability's sign bit is cleared if this n-gram is the suffix of a
//! longer one.

use std::io;

use super::offsets::ProbingOffsets;
use super::scoring::{BranchlessList, Node, Probe, Search};
use super::table::Table;
use super::{Header, NO_EXTENSION_BACKOFF, f32_at};
use crate::error::NotListable;
use crate::file::Section;
use crate::lm::layout::Visitor;

/// How many lookups ahead a batch prefetches hash table buckets.
const PREFETCH_DISTANCE: usize = 32;

/// Returns the key of an n-gram, given its first `word` and the `key` of the remaining words. A unigram's key is its
/// id.
#[inline(always)]
pub(super) fn extend_key(key: u64, word: u32) -> u64 {
    const KEY_FACTOR: u64 = 8_978_948_897_894_561_157;
    const WORD_FACTOR: u64 = 17_894_857_484_156_487_943;
    key.wrapping_mul(KEY_FACTOR) ^ u64::from(word.wrapping_add(1)).wrapping_mul(WORD_FACTOR)
}

pub(in crate::lm) struct Probing {
    file: Section,
    unigrams: u64,
    unigram_bytes: u64,
    /// The hash table of each order, starting with the bigrams.
    tables: Vec<Table>,
}

impl Probing {
    pub(in crate::lm) fn open(file: &Section, header: &Header, multiplier: f32, has_rest_costs: bool) -> Self {
        let ProbingOffsets { unigrams, unigram_bytes, tables, .. } =
            ProbingOffsets::new(&header.counts, header.len(), multiplier, has_rest_costs);
        let tables = tables.into_iter().map(|layout| Table::new(file, layout)).collect();
        Self { file: file.clone(), unigrams, unigram_bytes, tables }
    }

    #[inline(always)]
    fn unigram_offset(&self, word: u32) -> u64 {
        self.unigrams + u64::from(word) * self.unigram_bytes
    }

    #[inline(always)]
    fn node(&self, level: usize, key: u64, offset: u64) -> Node {
        let stored = f32_at(&self.file, offset);
        if level == self.tables.len() {
            return Node { logprob: stored, backoff: NO_EXTENSION_BACKOFF, key, may_extend: false };
        }
        let backoff = f32_at(&self.file, offset + 4);
        Node { logprob: -stored.abs(), backoff, key, may_extend: stored.is_sign_positive() }
    }
}

/// A hash table lookup in progress. `offset` is the byte offset of the next bucket to scan, or of the value once the
/// key is found.
#[derive(Clone, Copy, Default)]
struct Cursor {
    key: u64,
    offset: u64,
    owner: u32,
}

/// Reusable buffers for batched searches in the probing tables.
#[derive(Default)]
pub(in crate::lm) struct Buffers {
    pending: Vec<Cursor>,
    still_pending: Vec<Cursor>,
    hits: Vec<Cursor>,
}

/// Scans the next few buckets ([`Table::scan`]) for each of `len` hash table lookups, and adds those that succeed to
/// the list `hits`. Moves the unresolved ones to the front of the list `still_pending`, and returns their number.
#[inline(always)]
fn scan_all(
    table: &Table,
    len: usize,
    search: impl Fn(usize) -> Cursor,
    hits: &mut BranchlessList<Cursor>,
    still_pending: &mut Vec<Cursor>,
) -> usize {
    let mut still_pending = BranchlessList::new(still_pending, len);
    let mut waiting = [Cursor::default(); PREFETCH_DISTANCE];
    let start = |index: usize, slot: &mut Cursor| {
        *slot = search(index);
        table.prefetch_scan(slot.offset);
    };
    for (index, slot) in waiting.iter_mut().enumerate().take(len) {
        start(index, slot);
    }
    for index in 0..len {
        let slot = &mut waiting[index % PREFETCH_DISTANCE];
        let cursor = *slot;
        if index + PREFETCH_DISTANCE < len {
            start(index + PREFETCH_DISTANCE, slot);
        }
        let scan = table.scan(cursor.key, cursor.offset);
        hits.push_if(scan.value != 0, Cursor { offset: scan.value, ..cursor });
        still_pending.push_if(scan.is_pending, Cursor { offset: scan.next, ..cursor });
    }
    still_pending.kept().len()
}

impl Search for Probing {
    const CHUNK_LEN: usize = 512;

    type Buffers = Buffers;

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        self.file.prefetch(self.unigram_offset(word));
    }

    #[inline(always)]
    fn unigram(&self, word: u32) -> Node {
        self.node(0, word.into(), self.unigram_offset(word))
    }

    #[inline(always)]
    fn prefetch_path(&self, word: u32, history: impl Iterator<Item = u32>) {
        let mut key = word.into();
        for (table, earlier) in self.tables.iter().zip(history) {
            key = extend_key(key, earlier);
            table.prefetch(key);
        }
    }

    #[inline(always)]
    fn extend(&self, level: usize, key: u64, word: u32) -> Option<Node> {
        let key = extend_key(key, word);
        self.tables[level - 1].find(key).map(|offset| self.node(level, key, offset))
    }

    /// Looks up a batch of requested n-grams, `probes`, in the hash table of one order, and calls the callback `found`
    /// for those that exist. It works in rounds, in each of which every unresolved lookup scans its next few buckets.
    #[inline(always)]
    fn extend_all(&self, level: usize, probes: &[Probe], buffers: &mut Buffers, mut found: impl FnMut(u32, Node)) {
        let table = &self.tables[level - 1];
        let start = |index: usize| {
            let Probe { key, word, owner } = probes[index];
            let key = extend_key(key, word);
            Cursor { key, offset: table.home(key), owner }
        };
        let mut hits = BranchlessList::new(&mut buffers.hits, probes.len());
        let mut pending_len = scan_all(table, probes.len(), start, &mut hits, &mut buffers.pending);
        while pending_len > 0 {
            let pending = &buffers.pending[..];
            pending_len = scan_all(table, pending_len, |index| pending[index], &mut hits, &mut buffers.still_pending);
            std::mem::swap(&mut buffers.pending, &mut buffers.still_pending);
        }
        for hit in hits.kept() {
            found(hit.owner, self.node(level, hit.key, hit.offset));
        }
    }

    fn for_each(&self, _: &[Option<u32>], _: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        Err(NotListable::KENLM_PROBING)
    }
}
