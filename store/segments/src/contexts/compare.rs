//! Scores for phrases that have been looked up: one pair, or every row against every column.

use std::cell::RefCell;

use rayon::prelude::*;

use super::codec::{Buffer, List};
use super::formulas::{self, Pruned};
use super::intersect::Common;
use super::{Contexts, Phrase};
use crate::cpu::{Cpu, dispatch};

/// Memory that a thread reuses from one comparison to the next.
#[derive(Default)]
struct Workspace {
    buffers: [Buffer; 2],
    common: Common,
    strengths: Vec<f64>,
}

thread_local! {
    static WORKSPACE: RefCell<Workspace> = RefCell::default();
}

/// The steps of one TrWP score.
#[derive(Default)]
pub(super) struct Steps {
    pub(super) common: usize,
    pub(super) pruned: Pruned,
    pub(super) cosine: f64,
    pub(super) score: f64,
}

/// A phrase with its array decoded, for many comparisons.
pub(super) struct Decoded {
    pub(super) phrase: Phrase,
    pub(super) ids: Vec<u32>,
    pub(super) counts: Vec<u32>,
}

impl Decoded {
    fn list(&self) -> List<'_> {
        List { ids: &self.ids, counts: &self.counts }
    }
}

/// Which formula the cells of a matrix use.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cells {
    Trwp,
    Gtm,
    /// GTM between words, and TrWP where a bigram takes part.
    Mixed,
}

impl Contexts {
    #[inline(always)]
    fn steps(
        &self,
        cpu: impl Cpu,
        mut sides: [(Phrase, List); 2],
        common: &mut Common,
        strengths: &mut Vec<f64>,
    ) -> Steps {
        if sides[0].1.ids.len() > sides[1].1.ids.len() {
            sides.swap(0, 1);
        }
        common.find(cpu, None, sides[0].1, sides[1].1);
        let (codes, frequencies) = (common.counts(), sides.map(|(phrase, _)| phrase.frequency as f64));
        if codes[0].is_empty() {
            return Steps::default();
        }
        // Without large counts a code is its count, and converts in one vector instruction.
        let pruned = match self.large_counts.len() {
            0 => formulas::prune(codes, |code| f64::from(code as i32), frequencies, strengths),
            _ => formulas::prune(codes, |code| self.count_of(code) as f64, frequencies, strengths),
        };
        let cosine = formulas::cosine(codes[0].len(), sides.map(|(phrase, _)| self.sizes.get(phrase.id)));
        Steps {
            common: codes[0].len(),
            pruned,
            cosine,
            score: formulas::trwp(pruned.strength, cosine, frequencies, self.total as f64),
        }
    }

    #[inline(always)]
    fn trwp_in(&self, cpu: impl Cpu, phrases: [Phrase; 2], workspace: &mut Workspace) -> Steps {
        let Workspace { buffers: [first, second], common, strengths } = workspace;
        for phrase in phrases {
            self.offsets.prefetch(phrase.id);
            self.sizes.prefetch(phrase.id);
        }
        let mut sides = [(phrases[0], self.stored(cpu, phrases[0])), (phrases[1], self.stored(cpu, phrases[1]))];
        if sides[0].1.len > sides[1].1.len {
            sides.swap(0, 1);
        }
        if sides[0].1.len == 0 {
            return Steps::default();
        }
        sides.iter().for_each(|(_, stored)| stored.prefetch());
        let shorter = sides[0].1.decode(cpu, None, first);
        // With more than a few ids to a block, next to no block is skipped.
        let wanted = (shorter.ids.len() * 32 < sides[1].1.len).then_some(shorter.ids);
        let longer = sides[1].1.decode(cpu, wanted, second);
        self.steps(cpu, [(sides[0].0, shorter), (sides[1].0, longer)], common, strengths)
    }

    pub(super) fn trwp(&self, phrases: [Phrase; 2]) -> Steps {
        WORKSPACE.with_borrow_mut(|workspace| dispatch!(cpu => self.trwp_in(cpu, phrases, workspace)))
    }

    fn skip_pair(words: [Phrase; 2]) -> [u32; 2] {
        [words[0].id.min(words[1].id) as u32, words[0].id.max(words[1].id) as u32]
    }

    fn gtm_at(&self, slot: Option<u64>, words: [Phrase; 2]) -> f64 {
        let trigrams = slot.map_or(0, |slot| self.skip_counts.get(slot));
        formulas::gtm(trigrams as f64 / 2.0, words.map(|word| word.frequency as f64), self.largest_frequency as f64)
    }

    pub(super) fn gtm(&self, words: [Phrase; 2]) -> f64 {
        self.gtm_at(self.skips.slot(Self::skip_pair(words)), words)
    }

    pub(super) fn decode(&self, phrase: Phrase) -> Decoded {
        WORKSPACE.with_borrow_mut(|workspace| {
            dispatch!(cpu => {
                let list = self.stored(cpu, phrase).decode(cpu, None, &mut workspace.buffers[0]);
                Decoded { phrase, ids: list.ids.to_vec(), counts: list.counts.to_vec() }
            })
        })
    }

    fn is_bigram(&self, phrase: Phrase) -> bool {
        phrase.id >= self.vocabulary.len().into()
    }

    /// Looks up what the phrases of one side need against the other, decoding each array once.
    fn prepare(&self, cells: Cells, side: &[Option<Phrase>], other: &[Option<Phrase>]) -> Vec<Option<Decoded>> {
        let any_bigram = other.iter().flatten().any(|&phrase| self.is_bigram(phrase));
        let needs_array = |phrase| cells == Cells::Trwp || any_bigram || self.is_bigram(phrase);
        let prepare = |phrase| {
            if needs_array(phrase) { self.decode(phrase) } else { Decoded { phrase, ids: vec![], counts: vec![] } }
        };
        side.iter().map(|phrase| phrase.map(prepare)).collect()
    }

    fn row(&self, cells: Cells, row: &Decoded, columns: &[Option<Decoded>], scores: &mut [f64]) {
        let by_gtm =
            |column: &Decoded| cells != Cells::Trwp && !self.is_bigram(row.phrase) && !self.is_bigram(column.phrase);
        let words = columns.iter().flatten().filter(|column| by_gtm(column));
        let pairs: Vec<_> = words.map(|column| Self::skip_pair([row.phrase, column.phrase])).collect();
        let mut slots = self.skips.slots(&pairs);
        WORKSPACE.with_borrow_mut(|Workspace { common, strengths, .. }| {
            for (column, score) in columns.iter().zip(scores) {
                let Some(column) = column else { continue };
                *score = match by_gtm(column) {
                    true => self.gtm_at(slots.next().flatten(), [row.phrase, column.phrase]),
                    false => {
                        let sides = [(row.phrase, row.list()), (column.phrase, column.list())];
                        dispatch!(cpu => self.steps(cpu, sides, common, strengths).score)
                    }
                };
                if row.phrase == column.phrase {
                    *score = 1.0;
                }
            }
        });
    }

    /// The score of each row with each column, row by row. An unknown phrase scores 0.
    pub(super) fn phrase_matrix(
        &self,
        cells: Cells,
        rows: &[Option<Phrase>],
        columns: &[Option<Phrase>],
        parallel: bool,
    ) -> Vec<f64> {
        const CELLS_PER_TASK: usize = 256;
        let (row_arrays, columns) = (self.prepare(cells, rows, columns), self.prepare(cells, columns, rows));
        let mut scores = vec![0.0; rows.len() * columns.len()];
        let width = columns.len().max(1);
        if parallel {
            scores.par_chunks_mut(width).zip(&row_arrays).for_each(|(scores, row)| {
                let Some(row) = row else { return };
                let tasks = scores.par_chunks_mut(CELLS_PER_TASK).zip(columns.par_chunks(CELLS_PER_TASK));
                tasks.for_each(|(scores, columns)| self.row(cells, row, columns, scores));
            });
        } else {
            for (scores, row) in scores.chunks_mut(width).zip(&row_arrays) {
                row.iter().for_each(|row| self.row(cells, row, &columns, scores));
            }
        }
        scores
    }
}
