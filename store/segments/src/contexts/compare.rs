//! Computes the relatedness of words and bigrams that have been looked up, for one pair or for a matrix, by TrWP (from
//! the words before and after them) or GTM (from trigrams with one word at each end).

use std::cell::RefCell;

use rayon::prelude::*;

use super::codec::{Buffer, List};
use super::formulas::{self, Pruned};
use super::intersect::Intersection;
use super::{Contexts, Phrase};
use crate::cpu::{Cpu, dispatch};

/// When two context arrays (ids and counts of contexts, each the word before and the word after a phrase) are
/// intersected, blocks of the longer are left undecoded only if it is more than this many times as long as the shorter.
/// Otherwise almost every block has ids of the shorter in its range.
const SKIPPING_RATIO: usize = 32;
/// The number of cells of a matrix of relatedness scores in one parallel task: enough work to pay for handing it to
/// another thread.
const CELLS_PER_TASK: usize = 256;

/// The buffers for decoding and intersecting context arrays (ids and counts of contexts, each the word before and the
/// word after a phrase), which a thread reuses from one pair of compared words or bigrams to the next.
#[derive(Default)]
struct Buffers {
    decoded: [Buffer; 2],
    common: Intersection,
    strengths: Vec<f64>,
}

thread_local! {
    static BUFFERS: RefCell<Buffers> = RefCell::default();
}

/// The relatedness score of two words or bigrams by TrWP (a measure of the words that occur before and after both),
/// with its intermediate values.
#[derive(Default)]
pub(super) struct TrwpSteps {
    pub(super) common: usize,
    pub(super) pruned: Pruned,
    pub(super) cosine: f64,
    pub(super) score: f64,
}

/// A word or bigram with the ids and counts of its contexts (each the word before and the word after a phrase) decoded
/// once, for use in many relatedness comparisons.
pub(super) struct Decoded {
    pub(super) phrase: Phrase,
    pub(super) ids: Vec<u32>,
    pub(super) counts: Vec<u32>,
}

impl Decoded {
    fn side(&self) -> Side<List<'_>> {
        Side { phrase: self.phrase, array: List { ids: &self.ids, counts: &self.counts } }
    }
}

/// One of two words or bigrams whose relatedness is being scored, with its context array (ids and counts of contexts,
/// each the word before and the word after a phrase), encoded or decoded.
#[derive(Clone, Copy)]
struct Side<A> {
    phrase: Phrase,
    array: A,
}

/// Whether a score matrix is computed on the calling thread or on the rayon pool.
#[derive(Clone, Copy)]
pub(super) enum Threads {
    Caller,
    Pool,
}

/// The relatedness formula with which each pair of words or bigrams in a score matrix is scored.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Formula {
    Trwp,
    Gtm,
    /// Score the relatedness of two single words by GTM (from trigrams with one of them at each end), and of a pair
    /// with a bigram by TrWP (from the words before and after them).
    Mixed,
}

impl Contexts {
    #[inline(always)]
    fn steps(
        &self,
        cpu: impl Cpu,
        mut sides: [Side<List>; 2],
        common: &mut Intersection,
        strengths: &mut Vec<f64>,
    ) -> TrwpSteps {
        if sides[0].array.ids.len() > sides[1].array.ids.len() {
            sides.swap(0, 1);
        }
        common.find(cpu, None, sides[0].array, sides[1].array);
        let codes = common.counts();
        let frequencies = sides.map(|side| side.phrase.frequency as f64);
        if codes[0].is_empty() {
            return TrwpSteps::default();
        }
        // If the segment has no large counts, each code equals its count and converts in one vector instruction.
        let pruned = match self.large_counts.len() {
            0 => formulas::prune(codes, |code| f64::from(code as i32), frequencies, strengths),
            _ => formulas::prune(codes, |code| self.decode_count(code) as f64, frequencies, strengths),
        };
        let cosine = formulas::cosine(codes[0].len(), sides.map(|side| self.sizes.get(side.phrase.id)));
        TrwpSteps {
            common: codes[0].len(),
            pruned,
            cosine,
            score: formulas::trwp(pruned.strength, cosine, frequencies, self.total as f64),
        }
    }

    #[inline(always)]
    fn trwp_in(&self, cpu: impl Cpu, phrases: [Phrase; 2], buffers: &mut Buffers) -> TrwpSteps {
        let Buffers { decoded: [first, second], common, strengths } = buffers;
        for phrase in phrases {
            self.offsets.prefetch(phrase.id);
            self.sizes.prefetch(phrase.id);
        }
        let mut sides = [
            Side { phrase: phrases[0], array: self.stored(cpu, phrases[0]) },
            Side { phrase: phrases[1], array: self.stored(cpu, phrases[1]) },
        ];
        if sides[0].array.len > sides[1].array.len {
            sides.swap(0, 1);
        }
        if sides[0].array.len == 0 {
            return TrwpSteps::default();
        }
        for side in &sides {
            side.array.prefetch();
        }
        let shorter = Side { phrase: sides[0].phrase, array: sides[0].array.decode(cpu, None, first) };
        let wanted = (shorter.array.ids.len() * SKIPPING_RATIO < sides[1].array.len).then_some(shorter.array.ids);
        let longer = Side { phrase: sides[1].phrase, array: sides[1].array.decode(cpu, wanted, second) };
        self.steps(cpu, [shorter, longer], common, strengths)
    }

    pub(super) fn trwp(&self, phrases: [Phrase; 2]) -> TrwpSteps {
        BUFFERS.with_borrow_mut(|buffers| dispatch!(cpu => self.trwp_in(cpu, phrases, buffers)))
    }

    fn skip_pair(words: [Phrase; 2]) -> [u32; 2] {
        [words[0].id.min(words[1].id) as u32, words[0].id.max(words[1].id) as u32]
    }

    fn gtm_at(&self, slot: Option<u64>, words: [Phrase; 2]) -> f64 {
        let trigrams = slot.map_or(0, |slot| self.skip_counts.get(slot));
        formulas::gtm(trigrams as f64 / 2.0, words.map(|word| word.frequency as f64), self.max_frequency as f64)
    }

    pub(super) fn gtm(&self, words: [Phrase; 2]) -> f64 {
        self.gtm_at(self.skips.slot(Self::skip_pair(words)), words)
    }

    pub(super) fn decode(&self, phrase: Phrase) -> Decoded {
        BUFFERS.with_borrow_mut(|buffers| {
            dispatch!(cpu => {
                let list = self.stored(cpu, phrase).decode(cpu, None, &mut buffers.decoded[0]);
                Decoded { phrase, ids: list.ids.to_vec(), counts: list.counts.to_vec() }
            })
        })
    }

    fn is_bigram(&self, phrase: Phrase) -> bool {
        phrase.id >= self.vocabulary.len().into()
    }

    /// Decodes, once, the context array (ids and counts of contexts, each the word before and the word after a phrase)
    /// of each word or bigram on one axis of a relatedness matrix. A word gets an empty array if it meets only single
    /// words on the other axis and is scored against them by trigram counts (GTM).
    fn prepare(&self, formula: Formula, side: &[Option<Phrase>], other: &[Option<Phrase>]) -> Vec<Option<Decoded>> {
        let any_bigram = other.iter().flatten().any(|&phrase| self.is_bigram(phrase));
        let needs_array = |phrase| formula == Formula::Trwp || any_bigram || self.is_bigram(phrase);
        let prepare = |phrase| {
            if needs_array(phrase) { self.decode(phrase) } else { Decoded { phrase, ids: vec![], counts: vec![] } }
        };
        side.iter().map(|phrase| phrase.map(prepare)).collect()
    }

    fn score_row(&self, formula: Formula, row: &Decoded, columns: &[Option<Decoded>], scores: &mut [f64]) {
        let by_gtm = |column: &Decoded| {
            formula != Formula::Trwp && !self.is_bigram(row.phrase) && !self.is_bigram(column.phrase)
        };
        let words = columns.iter().flatten().filter(|column| by_gtm(column));
        let pairs: Vec<_> = words.map(|column| Self::skip_pair([row.phrase, column.phrase])).collect();
        let mut slots = self.skips.slots(&pairs);
        BUFFERS.with_borrow_mut(|Buffers { common, strengths, .. }| {
            for (column, score) in columns.iter().zip(scores) {
                let Some(column) = column else { continue };
                *score = if by_gtm(column) {
                    let slot = slots.next().flatten();
                    self.gtm_at(slot, [row.phrase, column.phrase])
                } else {
                    let sides = [row.side(), column.side()];
                    dispatch!(cpu => self.steps(cpu, sides, common, strengths).score)
                };
                if row.phrase == column.phrase {
                    *score = 1.0;
                }
            }
        });
    }

    /// Returns the row-major matrix of the relatedness of each phrase (a word or bigram) in the list `rows` to each in
    /// the list `columns`. An unknown phrase (`None`) scores 0.
    pub(super) fn phrase_matrix(
        &self,
        formula: Formula,
        rows: &[Option<Phrase>],
        columns: &[Option<Phrase>],
        threads: Threads,
    ) -> Vec<f64> {
        let decoded_rows = self.prepare(formula, rows, columns);
        let decoded_columns = self.prepare(formula, columns, rows);
        let mut scores = vec![0.0; rows.len() * columns.len()];
        let width = columns.len().max(1);
        match threads {
            Threads::Pool => scores.par_chunks_mut(width).zip(&decoded_rows).for_each(|(scores, row)| {
                let Some(row) = row else { return };
                let tasks = scores.par_chunks_mut(CELLS_PER_TASK).zip(decoded_columns.par_chunks(CELLS_PER_TASK));
                tasks.for_each(|(scores, columns)| self.score_row(formula, row, columns, scores));
            }),
            Threads::Caller => {
                for (scores, row) in scores.chunks_mut(width).zip(&decoded_rows) {
                    let Some(row) = row else { continue };
                    self.score_row(formula, row, &decoded_columns, scores);
                }
            }
        }
        scores
    }
}
