//! The trie layout (Pibiri and Venturini 2017): a partitioned Elias-Fano [`Trie`] of the n-grams
//! read from their last word back, with the [`super::records`] as `weights.N.codes` ([`Packed`]).
//!
//! Cell `n` of a [`State`] holds the backoff of the last `n + 1` words in its high half. Its low half
//! is the id to search for at depth `n + 1` of the next query. Where ids are remapped, that is a
//! position which an earlier query passed on its way, so remapping costs no extra search.

use std::io;

use rayon::prelude::*;

use super::layout::{Layout, Unigrams, Visitor};
use super::records::{RecordDecoder, RecordEncoder, unigram_backoffs};
use super::state::{Score, State};
use crate::bits::{BitWriter, Packed};
use crate::cpu::Cpu;
use crate::error::{BuildError, FormatError, NotListable};
use crate::file::{Scope, Section, Sections};
use crate::grams::{Grams, MAX_ORDER, Weights};
use crate::options::LmOptions;
use crate::scratch::Scratch;
use crate::trie::{self, IdCoding, Trie};

pub(super) fn build(scratch: &Scratch, grams: &Grams<Weights>, options: LmOptions) -> Result<Sections, BuildError> {
    let (shape, records) = rayon::join(
        || trie::build(scratch, &grams.levels, IdCoding::Partitioned, options.remap),
        || {
            (1..grams.order())
                .into_par_iter()
                .map(|level| build_records(scratch, grams, level, options.bits))
                .collect::<Vec<_>>()
        },
    );
    let sections = shape?.join(unigram_backoffs(scratch, &grams.values[0]));
    Ok(records.into_iter().fold(sections, Sections::join))
}

fn build_records(scratch: &Scratch, grams: &Grams<Weights>, level: usize, code_bits: u32) -> Sections {
    let encoder = RecordEncoder::train(grams, level, code_bits);
    let mut codes = BitWriter::new(scratch);
    for &weights in grams.values[level].iter() {
        codes.push(encoder.encode(weights), encoder.bits());
    }
    let codes = Packed::sections(grams.values[level].len() as u64, encoder.bits(), codes);
    Sections::default().nest(format!("weights.{}", level + 1), encoder.sections().nest("codes", codes))
}

/// The weights of one order.
struct Records {
    codes: Packed,
    decoder: RecordDecoder,
}

impl Records {
    /// Those of the n-grams of `length` words, in a model of `order`.
    fn open(root: &Scope, length: usize, order: usize) -> Result<Self, FormatError> {
        let scope = root.nested(format!("weights.{length}"));
        Ok(Self {
            codes: Packed::open(&scope.nested("codes"))?,
            decoder: RecordDecoder::open(&scope, length == order)?,
        })
    }

    #[inline(always)]
    fn get(&self, node: u64) -> Weights {
        self.decoder.decode(self.codes.get(node))
    }
}

pub(super) struct Reversed {
    unigrams: Unigrams,
    backoffs: Section,
    trie: Trie,
    records: Vec<Records>,
}

impl Reversed {
    pub(super) fn open(root: &Scope, order: usize, unigrams: Unigrams) -> Result<Self, FormatError> {
        let trie = Trie::open(root, unigrams.len)?;
        root.nested("trie").ensure(trie.order() == order)?;
        let records = (2..=order).map(|length| Records::open(root, length, order)).collect::<Result<_, _>>()?;
        Ok(Self { unigrams, backoffs: root.section("unigrams.backoffs")?, trie, records })
    }

    /// The weights of a node of the n-grams of `length` words.
    fn weights(&self, length: usize, node: u64) -> Weights {
        match length.checked_sub(2) {
            Some(index) => self.records[index].get(node),
            None => Weights { logprob: self.unigrams.score(node as u32).logprob, backoff: self.backoffs.f32(node) },
        }
    }
}

#[inline(always)]
fn cell(id: u32, backoff: f32) -> u64 {
    u64::from(backoff.to_bits()) << 32 | u64::from(id)
}

impl Layout for Reversed {
    fn unigrams(&self) -> &Unigrams {
        &self.unigrams
    }

    #[inline(always)]
    fn advance(&self, cpu: impl Cpu, state: &mut State, word: u32) -> Score {
        let history = (state.live.trailing_ones() as usize).min(self.records.len());
        // The search comes first and the weights after it, so that their misses overlap with it.
        let mut nodes = [0; MAX_ORDER];
        let mut depth = 0;
        let mut remapped_id = 0;
        nodes[0] = word.into();
        self.unigrams.prefetch(word);
        self.backoffs.prefetch(4 * u64::from(word));
        self.trie.prefetch_children(word);
        while depth < history {
            let id = state.cells[depth] as u32;
            let goes_on = depth + 1 < history;
            let Some(child) = self.trie.child(cpu, depth, nodes[depth], id, goes_on, &()) else { break };
            self.records[depth].codes.prefetch(child.node);
            depth += 1;
            nodes[depth] = child.node;
            if depth == self.trie.last_plain_level() {
                remapped_id = child.position;
            }
        }

        // Each history grows by the word, so each cell moves up one level.
        let mut score = self.unigrams.score(word);
        let mut carried = cell(word, self.backoffs.f32(word.into()));
        for level in 0..history {
            let before = state.cells[level];
            state.cells[level] = carried;
            score.logprob += self.backoff(level, before);
            if level < depth {
                let weights = self.records[level].get(nodes[level + 1]);
                if !weights.logprob.is_nan() {
                    score = Score { logprob: weights.logprob, order: level as u32 + 2 };
                }
                let id = if level + 1 == self.trie.last_plain_level() { remapped_id } else { before as u32 };
                carried = cell(id, weights.backoff);
            }
        }
        let len = (depth + 1).min(self.records.len());
        if len > history {
            state.cells[history] = carried;
        }
        state.live = (1 << len) - 1;
        score
    }

    #[inline(always)]
    fn backoff(&self, _: usize, cell: u64) -> f32 {
        f32::from_bits((cell >> 32) as u32)
    }

    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        let mut gram = Vec::new();
        let backwards: Vec<_> = pattern.iter().rev().copied().collect();
        Ok(self.trie.search(self.unigrams.len, &backwards, &mut |later, nodes, first_words| {
            for (node, &first) in nodes.zip(first_words) {
                gram.clear();
                gram.extend([first].iter().chain(later.iter().rev()));
                visit(&gram, self.weights(pattern.len(), node))?;
            }
            Ok(())
        }))
    }
}
