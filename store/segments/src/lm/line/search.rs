//! Searches for many n-grams at once, extending each by one word at a time.
//!
//! Each field is an array, so that all arithmetic is in loops that compile to vector instructions. These loops process
//! every n-gram, which is cheaper than selecting the active ones. Only the loops that read the lines skip inactive
//! n-grams.

use std::hint::cold_path;

use super::Prefix;
use super::format::Key;
use super::placement::WordHash;
use super::table::Table;
use crate::cpu::Cpu;

/// How many n-gram lookups ahead table lines are prefetched, which is enough to saturate the memory system.
const PREFETCH_DISTANCE: usize = 64;
/// The value, all ones, that replaces an n-gram's position in its table line (its rank) when it was not found.
const ABSENT: u32 = u32::MAX;

/// Makes bit masks for branch-free selection. If one of the two values is already in the destination, the compiler
/// would emit a masked store, which takes a fifth of a batch's time on AMD processors. XOR with an opaque zero prevents
/// that.
#[derive(Clone, Copy)]
struct Masks {
    zero: u32,
}

impl Masks {
    #[inline(always)]
    fn new() -> Self {
        Self { zero: std::hint::black_box(0) }
    }

    #[inline(always)]
    fn ones_if(self, condition: bool) -> u32 {
        u32::from(condition).wrapping_neg() ^ self.zero
    }
}

#[inline(always)]
fn select(ones_if_first: u32, first: u32, second: u32) -> u32 {
    first & ones_if_first | second & !ones_if_first
}

/// The search state of up to `N` n-grams. `N` is a power of two, so that `index % N` cheaply eliminates bounds checks.
pub(super) struct Searches<const N: usize> {
    hashes: [u32; N],
    addresses: [u32; N],
    /// The backoff of each n-gram being extended, or NaN if it was not found or has neither successors nor a backoff.
    backoffs: [f32; N],
    is_active: [bool; N],
    /// The indexes of the n-grams that need a search in the current order.
    active: [u16; N],
    /// The indexes of the n-grams that, according to their table line's Bloom filter, may be in the overflow area.
    maybe_spilled: [u16; N],
    /// The index of the table line to search for each n-gram. The arrays `tags` and `rests` hold the low and high bits
    /// of its key.
    lines: [u32; N],
    tags: [u16; N],
    rests: [u32; N],
    /// The position at which each n-gram was found in its table line, or [`ABSENT`]. Until the full keys are compared,
    /// it is the slot whose low 16 key bits matched.
    ranks: [u32; N],
    stored_rests: [u32; N],
    codes: [u64; N],
    /// The probabilities and the backoffs of the n-grams that were found: first as codes, and after decoding as `f32`
    /// bits.
    weights: [[u32; N]; 2],
}

/// The scores of the last words of the n-grams being searched, as parallel arrays.
pub(super) struct Scores<'a> {
    pub(super) logprobs: &'a mut [f32],
    pub(super) orders: &'a mut [u32],
}

impl<const N: usize> Searches<N> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self {
            hashes: [0; N],
            addresses: [0; N],
            backoffs: [0.0; N],
            weights: [[0; N]; 2],
            stored_rests: [0; N],
            lines: [0; N],
            tags: [0; N],
            rests: [0; N],
            ranks: [0; N],
            is_active: [false; N],
            active: [0; N],
            codes: [0; N],
            maybe_spilled: [0; N],
        }
    }

    /// Begins a new set of searches, one for each of the given prefixes: the n-grams that the method `extend` will
    /// lengthen word by word.
    #[inline(always)]
    pub(super) fn start(&mut self, prefixes: impl Iterator<Item = Prefix>) {
        for ((hash, address), prefix) in self.hashes.iter_mut().zip(&mut self.addresses).zip(prefixes) {
            *hash = prefix.hash;
            *address = prefix.address;
        }
    }

    #[inline(always)]
    pub(super) fn backoffs_mut(&mut self) -> &mut [f32; N] {
        &mut self.backoffs
    }

    /// Extends each n-gram to `length` words by its word id in the array `words`, looks it up in that order's hash
    /// table, and updates that word's score. The lookup is skipped unless the prefix has successors or a backoff, and
    /// the word has matched at least `min_order` words so far. Returns `false` if all were skipped.
    #[inline(always)]
    pub(super) fn extend(
        &mut self,
        cpu: impl Cpu,
        table: &Table,
        words: &[u32],
        scores: Scores,
        length: u32,
        min_order: u32,
    ) -> bool {
        let len = words.len().min(N);
        let Scores { logprobs, orders } = scores;
        self.back_off(&mut logprobs[..len], &orders[..len], min_order);
        let active = cpu.list_true(&self.is_active[..len.next_multiple_of(32).min(N)], &mut self.active);
        self.compute_keys(table, &words[..len]);
        let maybe_spilled_len = self.search_lines(cpu, table, active);
        self.confirm(table, len);
        self.search_spills(cpu, table, maybe_spilled_len);
        if !table.decoder.is_exact() {
            self.decode(table, active);
        }
        self.apply_results(table, &mut logprobs[..len], &mut orders[..len], length);
        active > 0
    }

    /// Adds each history's backoff to its score, as if no n-gram will be found, and marks the n-grams that need a
    /// search.
    #[inline(always)]
    fn back_off(&mut self, logprobs: &mut [f32], orders: &[u32], min_order: u32) {
        let len = logprobs.len();
        for index in 0..len {
            let backoff = self.backoffs[index];
            logprobs[index] += if backoff.is_nan() { 0.0 } else { backoff };
            self.is_active[index] = !backoff.is_nan() & (orders[index] >= min_order);
        }
        self.is_active[len..len.next_multiple_of(32).min(N)].fill(false);
    }

    #[inline(always)]
    fn compute_keys(&mut self, table: &Table, words: &[u32]) {
        let Table { placement, format, .. } = *table;
        for (index, &word) in words.iter().enumerate() {
            let hash = placement.hash(self.hashes[index], WordHash::new(word));
            let key = format.key(word, self.addresses[index]);
            self.hashes[index] = hash;
            self.lines[index] = placement.line(hash);
            self.tags[index] = key.tag;
            self.rests[index] = key.rest;
            self.ranks[index] = format.slots;
        }
    }

    /// Searches the table line of each of the first `len` n-grams in the list `active` of running searches for a slot
    /// that matches its low key bits. Returns how many of them may be in the overflow area.
    #[inline(always)]
    fn search_lines(&mut self, cpu: impl Cpu, table: &Table, len: usize) -> usize {
        let lines = table.lines();
        let mut maybe_spilled_len = 0;
        for &index in &self.active[..len.min(PREFETCH_DISTANCE)] {
            lines.prefetch(self.lines[usize::from(index) % N]);
        }
        // Past the last search, the loop prefetches one line repeatedly, which is cheaper than testing for the end.
        self.active[len.min(N)..(len + PREFETCH_DISTANCE).min(N)].fill(0);
        for position in 0..len.min(N) {
            lines.prefetch(self.lines[usize::from(self.active[(position + PREFETCH_DISTANCE) % N]) % N]);
            let index = usize::from(self.active[position]) % N;
            let line = lines.get(self.lines[index]);
            let slot = line.find_slot(cpu, self.tags[index]);
            self.ranks[index] = slot;
            self.stored_rests[index] = line.rest(slot);
            self.codes[index] = line.code(slot);
            if line.may_have_spilled(self.hashes[index]) {
                cold_path();
                table.spills.prefetch(self.lines[index]);
                self.maybe_spilled[maybe_spilled_len % N] = index as u16;
                maybe_spilled_len += 1;
            }
        }
        maybe_spilled_len
    }

    /// Compares each n-gram's full key with that of the slot whose low key bits matched, and keeps the position and the
    /// weight codes of each true match. Other codes become 0, which is always safe to decode.
    #[inline(always)]
    fn confirm(&mut self, table: &Table, len: usize) {
        let format = table.format;
        let masks = Masks::new();
        let split = table.decoder.splitter();
        for index in 0..len {
            let slot = self.ranks[index];
            let is_found = format.is_slot(slot) & format.rest_matches(self.stored_rests[index], self.rests[index]);
            let ones_if_found = masks.ones_if(is_found);
            let [logprob, backoff] = split(self.codes[index]);
            self.ranks[index] = slot | !ones_if_found;
            self.weights[0][index] = logprob & ones_if_found;
            self.weights[1][index] = backoff & ones_if_found;
        }
    }

    #[inline(always)]
    fn search_spills(&mut self, cpu: impl Cpu, table: &Table, len: usize) {
        let split = table.decoder.splitter();
        for index in self.maybe_spilled[..len].iter().map(|&index| usize::from(index) % N) {
            let key = Key { tag: self.tags[index], rest: self.rests[index] };
            if self.ranks[index] == ABSENT
                && let Some((rank, code)) = table.spills.find(cpu, self.lines[index], key)
            {
                self.ranks[index] = rank;
                [self.weights[0][index], self.weights[1][index]] = split(code);
            }
        }
    }

    #[inline(always)]
    fn decode(&mut self, table: &Table, len: usize) {
        let [logprobs, backoffs] = table.decoder.bins();
        for index in self.active[..len].iter().map(|&index| usize::from(index) % N) {
            if let Some(&bin) = logprobs.get(self.weights[0][index]) {
                self.weights[0][index] = u32::from_le_bytes(bin);
            }
            if let Some(&bin) = backoffs.get(self.weights[1][index]) {
                self.weights[1][index] = u32::from_le_bytes(bin);
            }
        }
    }

    #[inline(always)]
    fn apply_results(&mut self, table: &Table, logprobs: &mut [f32], orders: &mut [u32], length: u32) {
        let masks = Masks::new();
        let placement = table.placement;
        for index in 0..logprobs.len() {
            let is_found = self.ranks[index] != ABSENT;
            let logprob = self.weights[0][index];
            let listed = masks.ones_if(is_found & !f32::from_bits(logprob).is_nan());
            logprobs[index] = f32::from_bits(select(listed, logprob, logprobs[index].to_bits()));
            orders[index] = select(listed, length, orders[index]);
            self.backoffs[index] = if is_found { f32::from_bits(self.weights[1][index]) } else { f32::NAN };
            self.addresses[index] = placement.address(self.lines[index], self.ranks[index]);
        }
    }
}
