//! A run of n-grams that grow by one word at a time, and the searches for them.
//!
//! Each field is an array, so that all arithmetic is in loops that compile to vector instructions. They pass over every
//! n-gram, which costs less than choosing those that are still wanted. Only the loops that read the lines do choose.

use std::hint::cold_path;

use super::Prefix;
use super::format::Key;
use super::placement::Mixed;
use super::table::Table;
use crate::cpu::Cpu;

/// How many searches ahead a line is prefetched. That is enough to keep the memory busy.
const AHEAD: usize = 64;
/// The rank of an n-gram that was not found: all ones.
const ABSENT: u32 = u32::MAX;

/// Chooses between values by masks. Where one of the two is the value that a place has already, the compiler would make a
/// masked store of that, which on AMD's processors takes a fifth of a batch. A zero that it cannot see through prevents it.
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
    fn ones_if(self, holds: bool) -> u32 {
        u32::from(holds).wrapping_neg() ^ self.zero
    }
}

#[inline(always)]
fn either(ones_if_first: u32, first: u32, second: u32) -> u32 {
    first & ones_if_first | second & !ones_if_first
}

/// Room for `N` n-grams. `N` is a power of two, so that a remainder proves an index to be in bounds.
pub(super) struct Searches<const N: usize> {
    hashes: [u32; N],
    addresses: [u32; N],
    /// NaN for an n-gram that is no state, or is not there.
    backoffs: [f32; N],
    is_wanted: [bool; N],
    /// The indexes of the wanted n-grams, and of those among them that may have spilled.
    wanted: [u16; N],
    doubtful: [u16; N],
    /// What is searched for.
    lines: [u32; N],
    tags: [u16; N],
    rests: [u32; N],
    /// What is in the slot with the tag. The slot becomes a rank once the rest is known to match.
    ranks: [u32; N],
    stored_rests: [u32; N],
    codes: [u64; N],
    /// The codes of the probabilities and of the backoffs, and then their bits.
    weights: [[u32; N]; 2],
}

/// The scores of the last words of a run of n-grams.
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
            is_wanted: [false; N],
            wanted: [0; N],
            codes: [0; N],
            doubtful: [0; N],
        }
    }

    /// Sets the n-grams to these.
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

    /// Adds a word to each n-gram, which makes it one of `length` words in `table`, and takes the result into the word's
    /// score. Only those are searched for whose score has `min_order` so far. Returns whether any was.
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
        let wanted = cpu.list_true(&self.is_wanted[..len.next_multiple_of(32).min(N)], &mut self.wanted);
        self.aim(table, &words[..len]);
        let doubts = self.search_lines(cpu, table, wanted);
        self.confirm(table, len);
        self.search_spills(cpu, table, doubts);
        if !table.decoder.is_exact() {
            self.decode(table, wanted);
        }
        self.settle(table, &mut logprobs[..len], &mut orders[..len], length);
        wanted > 0
    }

    /// Adds the backoff of each history to the score, as if no n-gram were found, and says which to search for.
    #[inline(always)]
    fn back_off(&mut self, logprobs: &mut [f32], orders: &[u32], min_order: u32) {
        let len = logprobs.len();
        for index in 0..len {
            let backoff = self.backoffs[index];
            logprobs[index] += if backoff.is_nan() { 0.0 } else { backoff };
            self.is_wanted[index] = !backoff.is_nan() & (orders[index] >= min_order);
        }
        self.is_wanted[len..len.next_multiple_of(32).min(N)].fill(false);
    }

    #[inline(always)]
    fn aim(&mut self, table: &Table, words: &[u32]) {
        let Table { placement, format, .. } = *table;
        for (index, &word) in words.iter().enumerate() {
            let hash = placement.hash(self.hashes[index], Mixed::of(word));
            let key = format.key(word, self.addresses[index]);
            self.hashes[index] = hash;
            self.lines[index] = placement.line(hash);
            self.tags[index] = key.tag;
            self.rests[index] = key.rest;
            self.ranks[index] = format.slots;
        }
    }

    /// Searches the lines for the first `len` of the wanted, and returns the number of doubtful ones.
    #[inline(always)]
    fn search_lines(&mut self, cpu: impl Cpu, table: &Table, len: usize) -> usize {
        let lines = table.lines();
        let mut doubts = 0;
        for &index in &self.wanted[..len.min(AHEAD)] {
            lines.prefetch(self.lines[usize::from(index) % N]);
        }
        // Beyond the last search the loop prefetches one line again and again, which costs less than to ask.
        self.wanted[len.min(N)..(len + AHEAD).min(N)].fill(0);
        for place in 0..len.min(N) {
            lines.prefetch(self.lines[usize::from(self.wanted[(place + AHEAD) % N]) % N]);
            let index = usize::from(self.wanted[place]) % N;
            let line = lines.get(self.lines[index]);
            let slot = line.slot_of(cpu, self.tags[index]);
            self.ranks[index] = slot;
            self.stored_rests[index] = line.rest(slot);
            self.codes[index] = line.code(slot);
            if line.may_have_spilled(self.hashes[index]) {
                cold_path();
                table.spills.prefetch(self.lines[index]);
                self.doubtful[doubts % N] = index as u16;
                doubts += 1;
            }
        }
        doubts
    }

    /// Keeps what the lines gave where the whole key matches. Elsewhere the codes are 0, which every codebook has.
    #[inline(always)]
    fn confirm(&mut self, table: &Table, len: usize) {
        let format = table.format;
        let masks = Masks::new();
        let split = table.decoder.splitter();
        for index in 0..len {
            let slot = self.ranks[index];
            let is_found = format.is_slot(slot) & format.is_rest(self.stored_rests[index], self.rests[index]);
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
        for index in self.doubtful[..len].iter().map(|&index| usize::from(index) % N) {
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
        for index in self.wanted[..len].iter().map(|&index| usize::from(index) % N) {
            if let Some(&bin) = logprobs.get(self.weights[0][index]) {
                self.weights[0][index] = u32::from_le_bytes(bin);
            }
            if let Some(&bin) = backoffs.get(self.weights[1][index]) {
                self.weights[1][index] = u32::from_le_bytes(bin);
            }
        }
    }

    #[inline(always)]
    fn settle(&mut self, table: &Table, logprobs: &mut [f32], orders: &mut [u32], length: u32) {
        let masks = Masks::new();
        let placement = table.placement;
        for index in 0..logprobs.len() {
            let is_found = self.ranks[index] != ABSENT;
            let logprob = self.weights[0][index];
            let listed = masks.ones_if(is_found & !f32::from_bits(logprob).is_nan());
            logprobs[index] = f32::from_bits(either(listed, logprob, logprobs[index].to_bits()));
            orders[index] = either(listed, length, orders[index]);
            self.backoffs[index] = if is_found { f32::from_bits(self.weights[1][index]) } else { f32::NAN };
            self.addresses[index] = placement.address(self.lines[index], self.ranks[index]);
        }
    }
}
