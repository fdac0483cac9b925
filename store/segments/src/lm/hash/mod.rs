//! The hash layout (Pibiri and Venturini 2017): for each order from 2 on a [`KeyedTable`] as
//! `table.N`, whose values are the [`super::records`] of `weights.N`.
//! `model.layout.params` is the hash seed.
//!
//! Blank prefixes are keys too, so an n-gram is only looked for after its prefix was found.
//! Cell `n` of a state holds the hash of the last `n + 1` words; cell 0 holds the word itself.

mod batch;

use std::io;

use super::layout::{Layout, Unigrams, Visitor};
use super::records::{RecordDecoder, RecordEncoder, unigram_backoffs};
use super::state::{Cell, History, set_bits};
use crate::cpu::Cpu;
use crate::cpu::hashing::{extend, with_seed};
use crate::error::{BuildError, FormatError, NotListable};
use crate::file::{Scope, Section, Sections};
use crate::options::LmOptions;
use crate::plain::grams::{Grams, MAX_ORDER, Weights};
use crate::scoring::Score;
use crate::scratch::Scratch;
use crate::succinct::keyed::KeyedTable;

pub(super) fn build(scratch: &Scratch, grams: &Grams<Weights>, options: LmOptions) -> Result<Sections, BuildError> {
    with_seed(|seed| {
        let mut sections =
            unigram_backoffs(scratch, &grams.values[0]).nest("model.layout", Sections::with_params(&[seed]));
        let mut hashes = grams.hashes(scratch, 0, seed, &[], u64::from)?;
        for level in 1..grams.order() {
            hashes = grams.hashes(scratch, level, seed, &hashes, u64::from)?;
            let encoder = RecordEncoder::train(grams, level, options.bits);
            let encode = |weights| encoder.encode(weights);
            let weights = &grams.values[level];
            let table =
                KeyedTable::build(scratch, options.fingerprint, &hashes, weights, |_| true, encoder.bits(), encode)?;
            sections = sections
                .nest(format!("table.{}", level + 1), table)
                .nest(format!("weights.{}", level + 1), encoder.sections());
        }
        Ok(sections)
    })
}

/// The hash table and the weight decoder for the n-grams of one order.
struct Order {
    table: KeyedTable,
    records: RecordDecoder,
}

impl Order {
    #[inline(always)]
    fn weights(&self, slot: u64) -> Weights {
        self.records.decode(self.table.value(slot))
    }
}

/// One n-gram lookup: the n-gram's hash, and the hash table slot that holds it if it is in the model.
#[derive(Clone, Copy, Default)]
struct Search {
    hash: u64,
    slot: u64,
}

/// A language model in the `hash` layout, which has a hash table of n-grams for each order above the unigrams.
pub(super) struct Hashed {
    unigrams: Unigrams,
    backoffs: Section,
    seed: u64,
    /// The hash table and the weight decoder of each n-gram order, starting with the bigrams.
    orders: Vec<Order>,
}

impl Hashed {
    pub(super) fn open(root: &Scope, order: usize, unigrams: Unigrams) -> Result<Self, FormatError> {
        let [seed] = root.nested("model.layout").params()?;
        let open = |length: usize| {
            let table = KeyedTable::open(&root.nested(format!("table.{length}")))?;
            let records = RecordDecoder::open(&root.nested(format!("weights.{length}")), length == order)?;
            Ok(Order { table, records })
        };
        let orders = (2..=order).map(open).collect::<Result<_, FormatError>>()?;
        Ok(Self { unigrams, backoffs: root.section("unigrams.backoffs")?, seed, orders })
    }

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        self.unigrams.prefetch(word);
        self.backoffs.prefetch(4 * u64::from(word));
    }

    /// Returns the hash of the state's last `level + 1` words followed by `word`.
    #[inline(always)]
    fn hash_after(&self, state: &History, level: usize, word: u32) -> u64 {
        let cell = state.cells[level].key();
        let history = if level == 0 { extend(self.seed, cell) } else { cell };
        extend(history, word.into())
    }
}

impl Layout for Hashed {
    #[inline(always)]
    fn advance(&self, _: impl Cpu, state: &mut History, word: u32) -> Score {
        let mut searches = [Search::default(); MAX_ORDER];
        for level in set_bits(state.live) {
            let table = &self.orders[level].table;
            let hash = self.hash_after(state, level, word);
            searches[level] = Search { hash, slot: table.slot(hash) };
        }
        for level in set_bits(state.live) {
            self.orders[level].table.prefetch(searches[level].slot);
        }
        let mut score = self.unigrams.score(word);
        let mut live = 1u32;
        for level in set_bits(state.live) {
            let Search { hash, slot } = searches[level];
            let order = &self.orders[level];
            let found = order.table.holds(slot, hash);
            live |= u32::from(found) << 1 << level;
            match found.then(|| order.weights(slot).logprob).filter(|logprob| !logprob.is_nan()) {
                Some(logprob) => score = Score { logprob, order: level as u32 + 2 },
                None => score.logprob += self.backoff(level, state.cells[level]),
            }
        }
        state.live = live & ((1 << self.orders.len()) - 1);
        // A model of unigrams needs no cell, and its states may have none.
        if let Some(cell) = state.cells.first_mut() {
            *cell = Cell::new(word.into(), 0);
        }
        for level in set_bits(state.live >> 1) {
            state.cells[level + 1] = Cell::new(searches[level].hash, 0);
        }
        score
    }

    /// Scores each word after its state, and updates the state. It first prefetches the perfect-hash parameters
    /// (pilots) and then the table slots of all lookups, so that their cache misses overlap.
    #[inline(always)]
    fn advance_beam(&self, cpu: impl Cpu, states: &mut [&mut History], words: &[u32], scores: &mut [Score]) {
        let mut searches = Vec::with_capacity(words.len() * self.orders.len());
        for (state, &word) in states.iter().zip(words) {
            self.prefetch_unigram(word);
            searches.extend(
                set_bits(state.live).map(|level| (&self.orders[level].table, self.hash_after(state, level, word))),
            );
        }
        for &(table, hash) in &searches {
            table.prefetch_pilot(hash);
        }
        for &(table, hash) in &searches {
            table.prefetch(table.slot(hash));
        }
        for ((state, &word), score) in states.iter_mut().zip(words).zip(scores) {
            *score = self.advance(cpu, state, word);
        }
    }

    #[inline(always)]
    fn score_batch(&self, _: impl Cpu, tokens: &[u32], scores: &mut [Score]) {
        batch::score(self, tokens, scores);
    }

    /// Reads the history's backoff from its table. The previous query has already brought that memory into the cache.
    #[inline(always)]
    fn backoff(&self, level: usize, cell: Cell) -> f32 {
        match level.checked_sub(1) {
            None => self.backoffs.f32(cell.key()),
            Some(index) => {
                let order = &self.orders[index];
                order.weights(order.table.slot(cell.key())).backoff
            }
        }
    }

    fn for_each(&self, _: &[Option<u32>], _: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        Err(NotListable::HASHED_MODEL)
    }
}
