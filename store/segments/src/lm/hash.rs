//! The hash layout (Pibiri and Venturini 2017): for each order from 2 on a [`KeyedTable`] as
//! `table.N`, with [`Records`] as `weights.N` in slot order. `model.layout.params` is the hash seed.
//!
//! Blank prefixes are keys too, so an n-gram is only looked for after its prefix was found.
//! Cell `n` of a [`State`] holds the hash of the last `n + 1` words; cell 0 holds the word itself.

use std::io;

use super::layout::{Layout, Unigrams, Visitor};
use super::records::{Records, unigram_backoffs};
use super::state::{Score, State, ones};
use crate::cpu::Cpu;
use crate::error::{BuildError, FormatError, NotListable};
use crate::file::{Scope, Section, Sections};
use crate::grams::{Grams, MAX_ORDER, Weights};
use crate::hashing::{extend, with_seed};
use crate::keyed::KeyedTable;
use crate::options::LmOptions;
use crate::scratch::Scratch;

pub(super) fn build(scratch: &Scratch, grams: &Grams<Weights>, options: LmOptions) -> Result<Sections, BuildError> {
    with_seed(|seed| {
        let mut sections =
            unigram_backoffs(scratch, &grams.values[0]).nest("model.layout", Sections::with_params(&[seed]));
        let mut hashes = grams.hashes(scratch, 0, seed, &[], u64::from)?;
        for level in 1..grams.order() {
            hashes = grams.hashes(scratch, level, seed, &hashes, u64::from)?;
            let (table, weights) =
                KeyedTable::build(scratch, options.fingerprint, &hashes, &grams.values[level], |_| true)?;
            let records = Records::build(scratch, &weights, options.bits, level + 1 == grams.order());
            sections =
                sections.nest(format!("table.{}", level + 1), table).nest(format!("weights.{}", level + 1), records);
        }
        Ok(sections)
    })
}

pub(super) struct Hashed {
    unigrams: Unigrams,
    backoffs: Section,
    seed: u64,
    orders: Vec<(KeyedTable, Records)>,
}

impl Hashed {
    pub(super) fn open(root: &Scope, order: usize, unigrams: Unigrams) -> Result<Self, FormatError> {
        let [seed] = root.nested("model.layout").params()?;
        let tables: Result<Vec<_>, _> =
            (2..=order).map(|order| KeyedTable::open(&root.nested(format!("table.{order}")))).collect();
        let orders = tables?.into_iter().zip(Records::open_all(root, order)?).collect();
        Ok(Self { unigrams, backoffs: root.section("unigrams.backoffs")?, seed, orders })
    }
}

impl Layout for Hashed {
    fn unigrams(&self) -> &Unigrams {
        &self.unigrams
    }

    #[inline(always)]
    fn advance(&self, _: impl Cpu, state: &mut State, word: u32) -> Score {
        let mut searches = [(0, 0); MAX_ORDER];
        for level in ones(state.live) {
            let (cell, (table, records)) = (state.cells[level], &self.orders[level]);
            let hash = extend(if level == 0 { extend(self.seed, cell) } else { cell }, word.into());
            searches[level] = (hash, table.slot(hash));
            records.prefetch(searches[level].1);
        }
        let (mut score, mut live) = (self.unigrams.score(word), 1u32);
        for level in ones(state.live) {
            let ((hash, slot), (table, records)) = (searches[level], &self.orders[level]);
            let found = table.holds(slot, hash);
            live |= u32::from(found) << 1 << level;
            match found.then(|| records.get(slot).logprob).filter(|logprob| !logprob.is_nan()) {
                Some(logprob) => score = Score { logprob, order: level as u32 + 2 },
                None => score.logprob += self.backoff(level, state.cells[level]),
            }
        }
        state.live = live & ((1 << self.orders.len()) - 1);
        state.cells[0] = word.into();
        ones(state.live >> 1).for_each(|level| state.cells[level + 1] = searches[level].0);
        score
    }

    /// The query before has left what this reads in the cache.
    #[inline(always)]
    fn backoff(&self, level: usize, cell: u64) -> f32 {
        match level.checked_sub(1) {
            None => self.backoffs.f32(cell),
            Some(index) => self.orders[index].1.get(self.orders[index].0.slot(cell)).backoff,
        }
    }

    fn for_each(&self, _: usize, _: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        Err(NotListable { remedy: "--lm-layout dash or trie" })
    }
}
