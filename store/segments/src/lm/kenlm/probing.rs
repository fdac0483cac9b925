//! KenLM's probing structure: the weights of the unigrams by id, and a [`Table`] for each higher order.
//!
//! A key is a hash of the n-gram's ids from the last one back. A value is a probability, below the top order also a backoff,
//! and then perhaps a rest cost. The probability has lost its sign if a longer n-gram ends in this one.

use std::io;

use super::places::ProbingPlaces;
use super::scoring::{Node, Probe, Search, Sieve};
use super::table::Table;
use super::{ENDS_HISTORY, Header, f32_at};
use crate::error::NotListable;
use crate::file::Section;
use crate::lm::layout::Visitor;

/// How many searches ahead a batch starts its loads.
const AHEAD: usize = 32;

/// The key of an n-gram, from its first word and the key of the rest. A unigram's key is its id.
#[inline(always)]
pub(super) fn longer_key(key: u64, word: u32) -> u64 {
    const KEY_FACTOR: u64 = 8_978_948_897_894_561_157;
    const WORD_FACTOR: u64 = 17_894_857_484_156_487_943;
    key.wrapping_mul(KEY_FACTOR) ^ u64::from(word.wrapping_add(1)).wrapping_mul(WORD_FACTOR)
}

pub(in crate::lm) struct Probing {
    file: Section,
    unigrams: u64,
    unigram_bytes: u64,
    /// From the bigrams on.
    tables: Vec<Table>,
}

impl Probing {
    pub(in crate::lm) fn open(file: &Section, header: &Header, multiplier: f32, has_rest_costs: bool) -> Self {
        let ProbingPlaces { unigrams, unigram_bytes, tables, .. } =
            ProbingPlaces::new(&header.counts, header.len(), multiplier, has_rest_costs);
        let tables = tables.into_iter().map(|place| Table::new(file, place)).collect();
        Self { file: file.clone(), unigrams, unigram_bytes, tables }
    }

    #[inline(always)]
    fn unigram_place(&self, word: u32) -> u64 {
        self.unigrams + u64::from(word) * self.unigram_bytes
    }

    #[inline(always)]
    fn node(&self, level: usize, key: u64, place: u64) -> Node {
        let stored = f32_at(&self.file, place);
        if level == self.tables.len() {
            return Node { logprob: stored, backoff: ENDS_HISTORY, key, may_extend: false };
        }
        let backoff = f32_at(&self.file, place + 4);
        Node { logprob: -stored.abs(), backoff, key, may_extend: stored.is_sign_positive() }
    }
}

/// A search that has come as far as a bucket, or to its value.
#[derive(Clone, Copy, Default)]
struct Cursor {
    key: u64,
    place: u64,
    owner: u32,
}

/// The buffers of a batch.
#[derive(Default)]
pub(in crate::lm) struct Room {
    open: Vec<Cursor>,
    still_open: Vec<Cursor>,
    hits: Vec<Cursor>,
}

/// Takes `len` searches one glance further. Returns how many are `still_open`, at the front of that buffer.
#[inline(always)]
fn glance_at_all(
    table: &Table,
    len: usize,
    search: impl Fn(usize) -> Cursor,
    hits: &mut Sieve<Cursor>,
    still_open: &mut Vec<Cursor>,
) -> usize {
    let mut still_open = Sieve::new(still_open, len);
    let mut waiting = [Cursor::default(); AHEAD];
    let start = |index: usize, slot: &mut Cursor| {
        *slot = search(index);
        table.prefetch_glance(slot.place);
    };
    for (index, slot) in waiting.iter_mut().enumerate().take(len) {
        start(index, slot);
    }
    for index in 0..len {
        let slot = &mut waiting[index % AHEAD];
        let cursor = *slot;
        if index + AHEAD < len {
            start(index + AHEAD, slot);
        }
        let glance = table.glance(cursor.key, cursor.place);
        hits.push_if(glance.value != 0, Cursor { place: glance.value, ..cursor });
        still_open.push_if(glance.is_open, Cursor { place: glance.next, ..cursor });
    }
    still_open.kept().len()
}

impl Search for Probing {
    const CHUNK: usize = 512;

    type Room = Room;

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        self.file.prefetch(self.unigram_place(word));
    }

    #[inline(always)]
    fn unigram(&self, word: u32) -> Node {
        self.node(0, word.into(), self.unigram_place(word))
    }

    #[inline(always)]
    fn prefetch_path(&self, word: u32, history: impl Iterator<Item = u32>) {
        let mut key = word.into();
        for (table, earlier) in self.tables.iter().zip(history) {
            key = longer_key(key, earlier);
            table.prefetch(key);
        }
    }

    #[inline(always)]
    fn extend(&self, level: usize, key: u64, word: u32) -> Option<Node> {
        let key = longer_key(key, word);
        self.tables[level - 1].find(key).map(|place| self.node(level, key, place))
    }

    /// All searches glance at a few buckets, and those that are still open at the next few.
    #[inline(always)]
    fn extend_all(&self, level: usize, probes: &[Probe], room: &mut Room, mut found: impl FnMut(u32, Node)) {
        let table = &self.tables[level - 1];
        let start = |index: usize| {
            let Probe { key, word, owner } = probes[index];
            let key = longer_key(key, word);
            Cursor { key, place: table.home(key), owner }
        };
        let mut hits = Sieve::new(&mut room.hits, probes.len());
        let mut open_len = glance_at_all(table, probes.len(), start, &mut hits, &mut room.open);
        while open_len > 0 {
            let open = &room.open[..];
            open_len = glance_at_all(table, open_len, |index| open[index], &mut hits, &mut room.still_open);
            std::mem::swap(&mut room.open, &mut room.still_open);
        }
        for hit in hits.kept() {
            found(hit.owner, self.node(level, hit.key, hit.place));
        }
    }

    fn for_each(&self, _: &[Option<u32>], _: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        Err(NotListable::KENLM_PROBING)
    }
}
