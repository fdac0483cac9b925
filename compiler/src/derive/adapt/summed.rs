//! Computes the total probability after each history of a model, and the backoffs that make it 1.
//!
//! A history's total is the sum of its explicit n-grams, plus its backoff times what the history without its first word
//! gives all other words. So one pass over each order finds all totals. `<s>` is never predicted, and is not counted.

use std::f64::consts::LN_10;
use std::ops::Range;

use gramstore_segments::lm::{Model, UNLISTED_UNKNOWN};
use gramstore_segments::plain::grams::{Grams, Level, Value, Weights};
use gramstore_segments::plain::indexes::Indexes;
use gramstore_segments::plain::links;
use gramstore_segments::scratch::{Array, Scratch};
use gramstore_segments::text::{BEGIN, END, UNKNOWN};
use rayon::prelude::*;

use crate::error::Result;
use crate::trie::{Assembler, Kept, mark, restrict, retain};
use crate::workspace::Workspace;

/// The number of histories (or other trie nodes) that one parallel task processes.
pub(super) const TASK: usize = 1 << 12;
/// The value that ARPA files write for log10 of 0.
const MIN_LOGPROB: f32 = -99.0;
/// Probabilities whose sum is within this distance of 1 are off only by the rounding of 32-bit weights, and are not
/// rescaled.
const SUM_TOLERANCE: f64 = 1e-5;
/// If the words without an n-gram after a history have less lower-order probability than this in total, normalization
/// reserves nothing for backing off to them.
const MIN_BACKOFF_MASS: f64 = 1e-11;
/// The probability that normalization reserves for backing off when a history's explicit n-grams sum to 1 or more.
const MIN_LEFTOVER_MASS: f64 = 1e-7;

pub(super) fn probability(logprob: f32) -> f64 {
    (f64::from(logprob) * LN_10).exp()
}

pub(super) fn logprob(probability: f64) -> f32 {
    (probability.log10() as f32).max(MIN_LOGPROB)
}

#[derive(Clone, Copy, PartialEq)]
enum Backoffs {
    Keep,
    Recompute,
}

/// Splits the histories of a trie level into parallel tasks. Yields each task's range of histories, and the range of
/// the n-grams that extend them in the next level.
pub(super) fn tasks(level: &Level) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
    let len = level.words.len();
    (0..len).step_by(TASK).map(move |first| {
        let end = len.min(first + TASK);
        (first..end, level.children.get(first)..level.children.get(end))
    })
}

/// The n-grams that extend one history by a word: their last words, weights and probabilities.
struct Successors<'a> {
    words: &'a [u32],
    weights: &'a mut [Weights],
    probabilities: &'a mut [f64],
    /// The lower-order probability of each word that follows a history: that after the history without its first word.
    lower: &'a [f64],
}

impl Successors<'_> {
    /// Converts the log probabilities of one history's explicit n-grams to probabilities, skipping the word `<s>`.
    /// Returns their sum and the sum of their lower-order probabilities.
    fn add_up(&mut self, begin: Option<u32>) -> (f64, f64) {
        let mut listed = 0.0;
        let mut lower = 0.0;
        for (index, weights) in self.weights.iter().enumerate() {
            if !weights.is_blank() && Some(self.words[index]) != begin {
                self.probabilities[index] = probability(weights.logprob);
                listed += self.probabilities[index];
                lower += self.lower[index];
            }
        }
        (listed, lower)
    }

    /// Multiplies the probabilities of one history's explicit n-grams by `factor`, and returns their new sum.
    fn scale(&mut self, factor: f64, begin: Option<u32>) -> f64 {
        for (weights, &own) in self.weights.iter_mut().zip(&*self.probabilities).filter(|&(_, &own)| own > 0.0) {
            weights.logprob = logprob(own * factor).min(0.0);
        }
        self.add_up(begin).0
    }

    /// Returns the total probability of all words after one history, and gives its blank (placeholder) n-grams their
    /// backed-off probability. With `Backoffs::Recompute` it first sets the backoff that makes the total 1.
    fn weigh(&mut self, history: &mut Weights, shorter_sum: f64, begin: Option<u32>, backoffs: Backoffs) -> f64 {
        let (mut listed, lower) = self.add_up(begin);
        let room = (shorter_sum - lower).max(0.0);
        if backoffs == Backoffs::Recompute {
            let left = if room < MIN_BACKOFF_MASS { 0.0 } else { (1.0 - listed).max(MIN_LEFTOVER_MASS) };
            if (listed + left - 1.0).abs() > SUM_TOLERANCE {
                listed = self.scale((1.0 - left) / listed, begin);
            }
            history.backoff = if listed == 0.0 || room < MIN_BACKOFF_MASS { 0.0 } else { logprob(left / room) };
        }
        let backoff = if history.backoff == 0.0 { 1.0 } else { probability(history.backoff) };
        for (index, weights) in self.weights.iter_mut().enumerate().filter(|(_, weights)| weights.is_blank()) {
            weights.logprob = logprob(backoff * self.lower[index]).min(0.0);
            self.probabilities[index] = backoff * self.lower[index];
        }
        listed + backoff * room
    }
}

/// A backoff model prepared for normalizing or pruning: it has the suffix of every n-gram, each n-gram's probability,
/// and the total probability after each history.
pub(crate) struct SummedModel {
    pub(super) model: Model,
    /// A flag per n-gram: 1 if the model lists it, and 0 if it was added as a missing prefix or suffix.
    pub(super) listed: Kept,
    /// For each trie level, the index of each n-gram's suffix (the n-gram without its first word) in the level below.
    pub(super) suffixes: Vec<Indexes>,
    pub(super) probabilities: Vec<Array<f64>>,
    /// For each trie level, the lower-order probability of each n-gram, which is that of its suffix. Level 0 is empty.
    pub(super) lower: Vec<Array<f64>>,
    /// The total probability of all words after each history, for every trie level but the top.
    pub(super) sums: Vec<Array<f64>>,
    /// The total probability after the empty history.
    unigram_sum: f64,
}

impl SummedModel {
    /// Computes the total probability after each history of a language model, without changing its weights. N-grams
    /// that no query can reach, because a word is not a unigram, are dropped first.
    pub(crate) fn reachable(workspace: &Workspace, model: Model) -> Result<Self> {
        Self::with(workspace, without_other_words(&workspace.scratch, model, |_| true)?, Backoffs::Keep)
    }

    fn with(workspace: &Workspace, model: Model, backoffs: Backoffs) -> Result<Self> {
        let scratch = &workspace.scratch;
        let (grams, suffixes) = Assembler { workspace, words: &model.words }.linked_to_suffixes(model.grams)?;
        let flags =
            |values: &Array<Weights>| scratch.collect(values.len(), values.iter().map(|w| (!w.is_blank()).into()));
        let listed = grams.values.iter().map(flags).collect::<Result<_, _>>()?;
        let mut summed = Self {
            model: Model::new(model.words, grams, model.unknown_added),
            listed,
            suffixes,
            probabilities: Vec::new(),
            lower: vec![scratch.array(0)?],
            sums: Vec::new(),
            unigram_sum: 0.0,
        };
        summed.weigh_unigrams(scratch, backoffs)?;
        for level in 1..summed.model.grams.order() {
            summed.weigh_level(scratch, level, backoffs)?;
        }
        Ok(summed)
    }

    fn weigh_unigrams(&mut self, scratch: &Scratch, backoffs: Backoffs) -> Result<()> {
        let Model { words, grams, .. } = &mut self.model;
        let begin = words.position(BEGIN);
        // The weight that stands in for a missing `<unk>` is a convention, not a probability, so it is not scaled. A
        // KenLM trie lists it as it does any other.
        let is_placeholder = |&id: &usize| grams.values[0][id].logprob == UNLISTED_UNKNOWN.logprob;
        let placeholder = words.position(UNKNOWN).map(|id| id as usize).filter(is_placeholder);
        let mut probabilities = scratch.array(words.len())?;
        let mut unigrams = Successors {
            words: &grams.levels[0].words,
            weights: &mut grams.values[0],
            probabilities: &mut probabilities,
            lower: &scratch.array(words.len())?,
        };
        (self.unigram_sum, _) = unigrams.add_up(begin);
        if backoffs == Backoffs::Recompute && (self.unigram_sum - 1.0).abs() > SUM_TOLERANCE {
            self.unigram_sum = unigrams.scale(1.0 / self.unigram_sum, begin);
            if let Some(id) = placeholder {
                unigrams.weights[id].logprob = UNLISTED_UNKNOWN.logprob;
                unigrams.probabilities[id] = probability(UNLISTED_UNKNOWN.logprob);
            }
        }
        self.probabilities.push(probabilities);
        Ok(())
    }

    /// Returns, for each history of trie `level`, the total probability of all words after it without its first word.
    pub(super) fn shorter_sums(&self, scratch: &Scratch, level: usize) -> Result<Array<f64>> {
        match level {
            0 => Ok(scratch.collect(self.model.words.len(), std::iter::repeat(self.unigram_sum))?),
            _ => Ok(links::gather(scratch, &self.suffixes[level], &self.sums[level - 1])?),
        }
    }

    fn weigh_level(&mut self, scratch: &Scratch, level: usize, backoffs: Backoffs) -> Result<()> {
        let (lower, sums) = rayon::join(
            || links::gather(scratch, &self.suffixes[level], &self.probabilities[level - 1]),
            || self.shorter_sums(scratch, level - 1),
        );
        let (lower, mut sums) = (lower?, sums?);
        let mut probabilities = scratch.array::<f64>(lower.len())?;
        let begin = self.model.words.position(BEGIN);
        let Grams { levels, values } = &mut self.model.grams;
        let [histories, weights] = values.get_disjoint_mut([level - 1, level]).expect("the model has both levels");

        let mut rests = (&mut weights[..], &mut probabilities[..]);
        let own_parts = tasks(&levels[level - 1]).map(|(nodes, children)| {
            let weights = rests.0.split_off_mut(..children.len()).unwrap_or_default();
            (nodes, children.start, weights, rests.1.split_off_mut(..children.len()).unwrap_or_default())
        });
        let own_parts: Vec<_> = own_parts.zip(histories.chunks_mut(TASK).zip(sums.chunks_mut(TASK))).collect();
        own_parts.into_par_iter().for_each(|((nodes, first, weights, probabilities), (histories, sums))| {
            for ((node, history), sum) in nodes.zip(histories).zip(sums) {
                let children = levels[level - 1].children_of(node);
                let own = children.start - first..children.end - first;
                let mut successors = Successors {
                    words: &levels[level].words[children.clone()],
                    weights: &mut weights[own.clone()],
                    probabilities: &mut probabilities[own],
                    lower: &lower[children],
                };
                *sum = successors.weigh(history, *sum, begin, backoffs);
            }
        });
        self.probabilities.push(probabilities);
        self.lower.push(lower);
        self.sums.push(sums);
        Ok(())
    }

    /// Returns the history whose next-word probabilities have the sum furthest from 1, and that sum. Histories that end
    /// in `</s>` never occur and are skipped.
    pub(crate) fn worst_history(&self) -> (Vec<&str>, f64) {
        let Model { words, grams, .. } = &self.model;
        let end = words.position(END);
        let mut worst = (None, self.unigram_sum);
        for (level, sums) in self.sums.iter().enumerate() {
            for (node, (&sum, &word)) in sums.iter().zip(grams.levels[level].words.iter()).enumerate() {
                let is_worse = (sum - 1.0).abs() > (worst.1 - 1.0).abs() || sum.is_nan();
                if is_worse && Some(word) != end {
                    worst = (Some((level, node)), sum);
                }
            }
        }
        let spell = |ids: &[u32], _| Err(ids.iter().map(|&id| words.get(id)).collect());
        let history = worst.0.and_then(|(level, node)| grams.try_for_each_in(level, node..node + 1, spell).err());
        (history.unwrap_or_default(), worst.1)
    }
}

/// Clears the backoffs of the top order, for a model that may have lost its highest orders.
pub(super) fn without_top_backoffs(mut model: Model) -> Model {
    for weights in model.grams.values.last_mut().into_iter().flat_map(|top| top.iter_mut()) {
        weights.backoff = 0.0;
    }
    model
}

fn retained(scratch: &Scratch, model: &Model, kept: &Kept) -> Result<Model> {
    let weights = |level: usize, node: usize| model.grams.values[level][node];
    let (words, grams) = retain(scratch, &model.words, &model.grams.levels, kept, weights)?;
    Ok(without_top_backoffs(Model::new(words, grams, model.unknown_added)))
}

/// Whether normalizing a model adds its missing suffixes as explicit n-grams. Scores are the same either way. They can
/// be omitted only if no prefix is missing.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Suffixes {
    Listed,
    Omitted,
}

/// Recomputes a model's backoffs so that the probabilities after each history sum to 1. A missing prefix is added with
/// its backed-off probability. Unigrams that do not sum to 1 are rescaled, and so are the n-grams of a history that sum
/// to more.
pub(super) fn normalized(workspace: &Workspace, model: Model, suffixes: Suffixes) -> Result<Model> {
    workspace.progress.step("setting the backoffs", None);
    let SummedModel { model, listed, .. } = SummedModel::with(workspace, model, Backoffs::Recompute)?;
    if suffixes == Suffixes::Listed || !listed.iter().any(|level| level.contains(&0)) {
        return Ok(model);
    }
    retained(&workspace.scratch, &model, &listed)
}

/// Drops from a model the words that the predicate `allowed` rejects, with their n-grams, without renormalizing. Words
/// that are not unigrams are dropped too, since no query reaches them.
pub(super) fn without_other_words(scratch: &Scratch, model: Model, allowed: impl Fn(usize) -> bool) -> Result<Model> {
    let unigrams = model.grams.values[0].iter().enumerate();
    let allowed: Vec<bool> = unigrams.map(|(id, weights)| allowed(id) && !weights.is_blank()).collect();
    if !allowed.contains(&false) {
        return Ok(model);
    }
    let mut kept = mark(scratch, &model.grams, None, |_, weights: Weights| !weights.is_blank())?;
    restrict(&model.grams.levels, &allowed, &mut kept);
    retained(scratch, &model, &kept)
}

/// Limits a model's vocabulary: drops the n-grams with a word that is not flagged as allowed, and renormalizes. The
/// markers `<s>`, `</s>` and `<unk>` must be allowed.
pub(crate) fn keep_words(workspace: &Workspace, model: Model, allowed: &[bool]) -> Result<Model> {
    normalized(workspace, without_other_words(&workspace.scratch, model, |id| allowed[id])?, Suffixes::Listed)
}
