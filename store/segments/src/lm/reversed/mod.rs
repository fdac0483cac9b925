//! The trie layout (Pibiri and Venturini 2017): a partitioned Elias-Fano [`Trie`] of the n-grams
//! read from their last word back, with the [`super::records`] as `weights.N.codes` ([`Packed`]).
//!
//! Cell `n` of a state holds the backoff of the last `n + 1` words in its high half. Its low half
//! is the id to search for at depth `n + 1` of the next query. Where ids are remapped, that is a
//! position which an earlier query passed on its way, so remapping costs no extra search.

mod batch;

use std::io;

use rayon::prelude::*;

use super::layout::{Layout, Unigrams, Visitor};
use super::records::{RecordDecoder, RecordEncoder, unigram_backoffs};
use super::state::{Cell, History};
use crate::cpu::Cpu;
use crate::error::{BuildError, FormatError, NotListable};
use crate::file::{Scope, Section, Sections};
use crate::options::LmOptions;
use crate::plain::grams::{Grams, MAX_ORDER, Weights};
use crate::scoring::Score;
use crate::scratch::Scratch;
use crate::succinct::bits::{BitWriter, Packed};
use crate::succinct::trie::{self, Child, IdCoding, Trie};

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

/// The encoded weights of the n-grams of one order, indexed by trie node.
struct Records {
    codes: Packed,
    decoder: RecordDecoder,
}

impl Records {
    /// Opens the weights of the n-grams of `length` words, in a model of the given `order`.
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

/// A model in the `trie` layout, which stores each n-gram last word first.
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

    /// Returns the weights of `node`, an n-gram of `length` words.
    fn weights(&self, length: usize, node: u64) -> Weights {
        match length.checked_sub(2) {
            Some(index) => self.records[index].get(node),
            None => Weights { logprob: self.unigrams.score(node as u32).logprob, backoff: self.backoffs.f32(node) },
        }
    }

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        self.unigrams.prefetch(word);
        self.backoffs.prefetch(4 * u64::from(word));
    }

    /// Returns the number of words in a state's history.
    #[inline(always)]
    fn history_len(&self, state: &History) -> usize {
        (state.live.trailing_ones() as usize).min(self.records.len())
    }

    /// Scores a word from the weights of the trie nodes that its search visited (`path`), and appends the word to the
    /// scoring state.
    #[inline(always)]
    fn score_path(&self, state: &mut History, word: u32, path: &Path) -> Score {
        let history = self.history_len(state);
        // Each history grows by the word, so each cell moves up one level.
        let mut score = self.unigrams.score(word);
        let mut carried = cell(word, self.backoffs.f32(word.into()));
        for level in 0..history {
            let before = state.cells[level];
            state.cells[level] = carried;
            score.logprob += self.backoff(level, before);
            if level < path.depth {
                let weights = self.records[level].get(path.nodes[level + 1]);
                if !weights.logprob.is_nan() {
                    score = Score { logprob: weights.logprob, order: level as u32 + 2 };
                }
                let id = if level + 1 == self.trie.last_plain_level() { path.remapped_id } else { before.key() as u32 };
                carried = cell(id, weights.backoff);
            }
        }
        let len = (path.depth + 1).min(self.records.len());
        if len > history {
            state.cells[history] = carried;
        }
        state.live = (1 << len) - 1;
        score
    }
}

/// The trie nodes that one search has visited, from the scored word back through its history.
struct Path {
    nodes: [u64; MAX_ORDER],
    /// The number of history words matched so far.
    depth: usize,
    /// The id that stands for the scored word in the trie's remapped levels: the position, among its siblings, of the
    /// path's node in the last level that stores plain word ids.
    remapped_id: u32,
}

impl Path {
    #[inline(always)]
    fn from_word(word: u32) -> Self {
        let mut nodes = [0; MAX_ORDER];
        nodes[0] = word.into();
        Self { nodes, depth: 0, remapped_id: 0 }
    }

    /// Appends the trie node `child` to a search's path, which matches one more history word, and prefetches its
    /// weights.
    #[inline(always)]
    fn push(&mut self, model: &Reversed, child: Child) {
        model.records[self.depth].codes.prefetch(child.node);
        self.depth += 1;
        self.nodes[self.depth] = child.node;
        if self.depth == model.trie.last_plain_level() {
            self.remapped_id = child.position;
        }
    }
}

#[inline(always)]
fn cell(id: u32, backoff: f32) -> Cell {
    Cell { halves: [id, backoff.to_bits()], cached: 0 }
}

impl Layout for Reversed {
    #[inline(always)]
    fn advance(&self, cpu: impl Cpu, state: &mut History, word: u32) -> Score {
        let history = self.history_len(state);
        // The search comes first and the weights after it, so that their misses overlap with it.
        let mut path = Path::from_word(word);
        self.prefetch_unigram(word);
        self.trie.prefetch_children(word);
        for level in 0..history {
            let id = state.cells[level].key() as u32;
            let Some(child) = self.trie.child(cpu, level, path.nodes[level], id, level + 1 < history, &()) else {
                break;
            };
            path.push(self, child);
        }
        self.score_path(state, word, &path)
    }

    #[inline(always)]
    fn advance_beam(&self, cpu: impl Cpu, states: &mut [&mut History], words: &[u32], scores: &mut [Score]) {
        batch::advance_beam(cpu, self, states, words, scores);
    }

    #[inline(always)]
    fn backoff(&self, _: usize, cell: Cell) -> f32 {
        f32::from_bits(cell.halves[1])
    }

    #[inline(always)]
    fn score_batch(&self, cpu: impl Cpu, tokens: &[u32], scores: &mut [Score]) {
        batch::score(cpu, self, tokens, scores);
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
