//! How often each history occurs in endless text that the model itself writes: its stationary distribution.
//!
//! The product of a history's probabilities is a poor estimate of that under Kneser-Ney, whose lower orders tell how
//! many words come before an n-gram and not how frequent it is.
//!
//! An n-gram's probability is its history's backoff times its suffix's probability, plus a *surplus* if the model lists
//! it. Its *share* is the fraction of text positions that end in it. Each generated word updates the shares:
//!
//! 1. From the longest histories down: a history's *reach* is the share of all positions that end in it, each times the
//!    backoffs on its way down to it.
//! 2. An n-gram's new share is the reach of its history times its probability, plus, for each longer n-gram that ends
//!    in it, the reach of that one's history times its surplus.

use gramstore_segments::plain::grams::spread;
use gramstore_segments::plain::indexes::Indexes;
use gramstore_segments::plain::links;
use gramstore_segments::scratch::{Array, Scratch};
use gramstore_segments::text::{BEGIN, END};
use rayon::prelude::*;

use super::summed::{SummedModel, TASK, probability};
use crate::error::Result;

/// Extra iterations toward a model's stationary distribution, after its longest histories are reached. On the reference
/// model, more change the perplexity by 0.2%.
const SETTLING_STEPS: usize = 3;

/// Adds a value that a callback gives for each n-gram in a trie level to the entry of the array `sums` for that
/// n-gram's suffix.
fn scatter(scratch: &Scratch, suffixes: &Indexes, sums: &mut [f64], value: impl Fn(usize) -> f64 + Sync) {
    links::scatter(scratch, suffixes, sums, |node, sum| *sum += value(node));
}

/// Fills a slice in parallel, setting each item to `value(index)`.
fn fill<T: Send>(items: &mut [T], value: impl Fn(usize) -> T + Sync) {
    items.par_chunks_mut(TASK).enumerate().for_each(|(task, items)| {
        for (item, index) in items.iter_mut().zip(task * TASK..) {
            *item = value(index);
        }
    });
}

/// One order's n-grams (bigrams or longer) as Markov chain transitions. Each has its history's node and its *surplus*:
/// its probability minus what backing off would give.
struct Arcs {
    histories: Array<u64>,
    surpluses: Array<f32>,
}

struct Chain<'a> {
    scratch: &'a Scratch,
    summed: &'a SummedModel,
    /// A model's n-grams as transitions of a Markov chain over histories, per order, starting with the bigrams.
    arcs: Vec<Arcs>,
    /// Each n-gram's backoff as a plain factor, not a logarithm. Like the other arrays of the Markov chain over
    /// histories, it covers every trie level but the top.
    backoffs: Vec<Array<f32>>,
    shares: Vec<Array<f64>>,
    reaches: Vec<Array<f64>>,
    /// For each n-gram, the probability mass that the longer n-grams ending in it add to its stationary frequency in
    /// the current iteration.
    inflows: Vec<Array<f64>>,
    /// How many trie levels the iteration toward the stationary distribution has reached, one more with each step. The
    /// histories of higher levels still have frequency 0.
    depth: usize,
}

impl<'a> Chain<'a> {
    /// Creates the Markov chain over a model's histories, with all probability on the empty history.
    fn new(scratch: &'a Scratch, summed: &'a SummedModel) -> Result<Self> {
        let grams = &summed.model.grams;
        let histories = &grams.values[..grams.order() - 1];
        let zeros = || histories.iter().map(|values| scratch.array(values.len())).collect::<Result<Vec<_>, _>>();
        let mut chain = Self {
            scratch,
            summed,
            arcs: Vec::new(),
            backoffs: Vec::new(),
            shares: zeros()?,
            reaches: zeros()?,
            inflows: zeros()?,
            depth: 0,
        };
        for (level, values) in histories.iter().enumerate() {
            let values = &values[..];
            let mut backoffs = scratch.array(values.len())?;
            fill(&mut backoffs, |node| probability(values[node].backoff) as f32);
            let histories = spread(scratch, &grams.levels[level], |history, _| history as u64)?;
            let (own, lower) = (&summed.probabilities[level + 1][..], &summed.lower[level + 1][..]);
            let (of_history, history_of) = (&backoffs[..], &histories[..]);
            let mut surpluses = scratch.array(histories.len())?;
            fill(&mut surpluses, |node| {
                (own[node] - f64::from(of_history[history_of[node] as usize]) * lower[node]) as f32
            });
            chain.backoffs.push(backoffs);
            chain.arcs.push(Arcs { histories, surpluses });
        }
        Ok(chain)
    }

    /// Computes each history's *reach*: the share of text positions that end in it, each weighted by the backoffs from
    /// its full history down to this one. Returns the reach of the empty history.
    fn find_reaches(&mut self) -> f64 {
        for (reaches, shares) in self.reaches.iter_mut().zip(&self.shares).take(self.depth) {
            let shares = &shares[..];
            fill(reaches, |node| shares[node]);
        }
        for level in (1..self.depth).rev() {
            let [shorter, reaches] = self.reaches.get_disjoint_mut([level - 1, level]).expect("both are levels");
            let (reaches, backoffs, shares) = (&reaches[..], &self.backoffs[level][..], &self.shares[level][..]);
            let change = |node: usize| reaches[node] * f64::from(backoffs[node]) - shares[node];
            scatter(self.scratch, &self.summed.suffixes[level], shorter, change);
        }
        let words = self.reaches[0].iter().zip(self.backoffs[0].iter()).zip(self.shares[0].iter());
        1.0 + words.map(|((reach, &backoff), share)| reach * f64::from(backoff) - share).sum::<f64>()
    }

    fn find_inflows(&mut self) {
        for level in (0..self.depth).rev() {
            let (own, longer) = self.inflows[level..].split_first_mut().expect("it is a level");
            let longer = longer.first().filter(|_| level + 1 < self.depth).map_or(&[][..], |longer| &longer[..]);
            let (histories, surpluses) = (&self.arcs[level].histories[..], &self.arcs[level].surpluses[..]);
            let reaches = &self.reaches[level][..];
            let flow = |node: usize| {
                reaches[histories[node] as usize] * f64::from(surpluses[node]) + longer.get(node).unwrap_or(&0.0)
            };
            fill(own, |_| 0.0);
            scatter(self.scratch, &self.summed.suffixes[level + 1], own, flow);
        }
    }

    /// Advances the Markov chain's distribution over histories by one generated word. The pair `ends` has the ids of
    /// `<s>` and `</s>`: the end of a sentence starts the next.
    fn step(&mut self, ends: Option<(u32, u32)>) {
        let empty_reach = self.find_reaches();
        self.find_inflows();
        self.depth = self.shares.len().min(self.depth + 1);
        let SummedModel { model, probabilities, .. } = self.summed;
        let unigram = |id: usize| (empty_reach * probabilities[0][id] + self.inflows[0][id]).max(0.0);
        // A model whose histories do not sum to 1 would gain or lose with each step.
        let scale = 1.0 / (0..model.words.len()).map(unigram).sum::<f64>();
        fill(&mut self.shares[0], |id| scale * unigram(id));
        if let Some((begin, end)) = ends {
            self.shares[0][begin as usize] = std::mem::take(&mut self.shares[0][end as usize]);
        }
        for (level, shares) in self.shares.iter_mut().enumerate().take(self.depth).skip(1) {
            let (reaches, histories) = (&self.reaches[level - 1][..], &self.arcs[level - 1].histories[..]);
            let (own, inflows) = (&probabilities[level][..], &self.inflows[level][..]);
            let words = &model.grams.levels[level].words[..];
            fill(shares, |node| {
                let share = scale * (reaches[histories[node] as usize] * own[node] + inflows[node]).max(0.0);
                if ends.is_some_and(|(_, end)| words[node] == end) { 0.0 } else { share }
            });
        }
    }
}

/// Returns a model's stationary distribution: for each n-gram below the top order, the share of positions in text
/// generated by the model that end in it. The model's order must be at least 2.
pub(super) fn history_shares(scratch: &Scratch, summed: &SummedModel) -> Result<Vec<Array<f64>>> {
    let words = &summed.model.words;
    let ends = words.position(BEGIN).zip(words.position(END));
    let mut chain = Chain::new(scratch, summed)?;
    for _ in 0..chain.shares.len() + SETTLING_STEPS {
        scratch.stop().check()?;
        chain.step(ends);
    }
    Ok(chain.shares)
}
