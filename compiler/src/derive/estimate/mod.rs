//! Interpolated modified Kneser-Ney, from counts that may have been cut at a threshold.
//!
//! Kneser-Ney counts a lower-order n-gram once for each word seen before it. Here that is its count less,
//! for each listed n-gram that extends it to the left, all but one occurrence. On complete counts the two
//! are equal, and the model is that of `lmplz`. On cut counts, each occurrence whose left neighbour is
//! unknown counts as a new one. Likewise, occurrences of a history whose next word is unknown go to its
//! backoff. So every history sums to 1 whatever is missing.

mod discounts;

use discounts::Discounts;
use gramstore_segments::grams::{Grams, Level, Weights};
use gramstore_segments::lm::Model;
use gramstore_segments::scratch::{Array, Scratch};
use gramstore_segments::tokens::{BEGIN, END, UNKNOWN};
use gramstore_segments::{Words, links};
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::options::Prune;
use crate::trie::{Assembler, Kept, mark, retain};
use crate::workspace::Workspace;

/// Histories in one parallel task.
const TASK: usize = 1 << 14;

pub(crate) fn estimate(workspace: &Workspace, mut words: Words, mut grams: Grams<u64>, prune: &Prune) -> Result<Model> {
    let scratch = &workspace.scratch;
    if !prune.0.is_sorted() {
        workspace
            .progress
            .warn("--prune falls with the order, so the model keeps the shorter n-grams that its longer ones need");
    }
    if words.position(UNKNOWN).is_none() {
        words.push(UNKNOWN);
        add_unigram(scratch, &mut grams)?;
    }
    let suffixes = match links::suffixes(scratch, &grams.levels, grams.order() - 1)? {
        Some(suffixes) => suffixes,
        None => {
            grams = Assembler { workspace, words: &words }.with_suffixes(&grams, grams.order())?;
            links::suffixes(scratch, &grams.levels, grams.order() - 1)?
                .ok_or_else(|| Error::input("a suffix is missing after closing"))?
        }
    };
    let mut kept = None;
    if prune.is_active() {
        let mut flags = mark(scratch, &grams, Some(&suffixes), |level, count| count > prune.threshold(level))?;
        for id in [BEGIN, END, UNKNOWN].into_iter().filter_map(|marker| words.position(marker)) {
            flags[0][id as usize] = 1;
        }
        kept = Some(flags);
    }

    let estimator = Estimator { workspace, grams: &grams, suffixes: &suffixes, prune };
    let values = estimator.weights(words.position(BEGIN), kept.as_ref())?;
    let (words, grams) = match kept {
        Some(kept) => retain(scratch, &words, &grams.levels, &kept, |level, node| values[level][node])?,
        None => (words, Grams { levels: grams.levels, values }),
    };
    Ok(Model { words, grams, unknown_added: false })
}

/// Makes room for one more word, which has no count.
fn add_unigram(scratch: &Scratch, grams: &mut Grams<u64>) -> Result<()> {
    let len = grams.values[0].len() + 1;
    let old = &grams.levels[0].children;
    let pointers = if old.is_empty() { 0 } else { len + 1 };
    let children = scratch.collect(pointers, old.iter().chain(old.last()).copied())?;
    grams.levels[0] = Level { words: scratch.collect(len, 0..)?, children };
    grams.values[0] = scratch.collect(len, grams.values[0].iter().copied())?;
    Ok(())
}

struct Estimator<'a> {
    workspace: &'a Workspace<'a>,
    grams: &'a Grams<u64>,
    suffixes: &'a [Array<u64>],
    prune: &'a Prune,
}

/// The n-grams of one order.
struct Order<'a> {
    counts: &'a [u64],
    adjusted: &'a [u64],
    discounts: Discounts,
    threshold: u64,
}

impl Order<'_> {
    /// Turns the lower-order probabilities of a history's n-grams, `first` on, into their own.
    /// Returns the history's backoff.
    #[inline]
    fn interpolate(&self, history_count: u64, first: usize, probabilities: &mut [f64]) -> f64 {
        let range = first..first + probabilities.len();
        let grams = || self.counts[range.clone()].iter().zip(&self.adjusted[range.clone()]);
        let own = |(&count, &adjusted): (&u64, &u64)| {
            if count > self.threshold { adjusted as f64 - self.discounts.of(adjusted) } else { 0.0 }
        };
        let mut unexplained = history_count;
        let mut total = 0.0;
        let mut given_up = 0.0;
        let mut is_all_pruned = true;
        for (count, adjusted) in grams() {
            unexplained = unexplained.saturating_sub(*count);
            total += *adjusted as f64;
            given_up += if *count > self.threshold { self.discounts.of(*adjusted) } else { *adjusted as f64 };
            is_all_pruned &= *count <= self.threshold;
        }
        if is_all_pruned || total == 0.0 {
            return 1.0;
        }
        let scale = 1.0 / (total + unexplained as f64);
        let backoff = (given_up + unexplained as f64) * scale;
        for (probability, gram) in probabilities.iter_mut().zip(grams()) {
            *probability = own(gram) * scale + backoff * *probability;
        }
        backoff
    }

    /// Interpolates the n-grams of all `histories`, whose counts and child pointers are given, and sets their backoffs.
    fn interpolate_all(&self, histories: &mut [Weights], counts: &[u64], children: &[u64], probabilities: &mut [f64]) {
        let mut rest = probabilities;
        let mut tasks = Vec::new();
        for (histories, first) in histories.chunks_mut(TASK).zip((0..).step_by(TASK)) {
            let len = (children[first + histories.len()] - children[first]) as usize;
            let own = rest.split_off_mut(..len).unwrap_or_default();
            tasks.push((first, histories, own));
        }
        tasks.into_par_iter().for_each(|(first, histories, probabilities)| {
            let base = children[first];
            let ranges = children[first..].windows(2);
            for ((history, &count), range) in histories.iter_mut().zip(&counts[first..]).zip(ranges) {
                let own = &mut probabilities[(range[0] - base) as usize..(range[1] - base) as usize];
                history.backoff = (self.interpolate(count, range[0] as usize, own) as f32).log10();
            }
        });
    }
}

impl Estimator<'_> {
    /// The counts that Kneser-Ney uses for a level below the top.
    fn adjusted(&self, level: usize) -> Result<Array<u64>> {
        let counts = &self.grams.values[level][..];
        let mut array = self.workspace.scratch.collect(counts.len(), counts.iter().copied())?;
        if let Some(longer) = self.grams.values.get(level + 1) {
            let adjusted = &mut array[..];
            for window in self.workspace.scratch.windows(counts.len(), size_of::<u64>()) {
                let extensions = self.suffixes[level + 1].iter().zip(longer.iter());
                for (&suffix, &count) in extensions.filter(|&(suffix, &count)| count > 1 && window.contains(suffix)) {
                    // Counts that contradict each other must not erase a listed n-gram.
                    let adjusted = &mut adjusted[suffix as usize];
                    *adjusted = adjusted.saturating_sub(count - 1).max((*adjusted).min(1));
                }
            }
        }
        Ok(array)
    }

    fn order<'a>(&'a self, level: usize, adjusted: &'a [u64]) -> Order<'a> {
        let discounts = Discounts::estimate(adjusted).unwrap_or_else(|| {
            let cause = "the data is too small, or was cut at a threshold";
            self.workspace.progress.warn(&format!(
                "the discounts of order {} cannot be estimated ({cause}); using 0.5, 1 and 1.5",
                level + 1
            ));
            Discounts::FALLBACK
        });
        Order { counts: &self.grams.values[level], adjusted, discounts, threshold: self.prune.threshold(level) }
    }

    fn unigram_probabilities(&self, begin: Option<u32>, kept: Option<&Kept>) -> Result<Array<f64>> {
        let mut adjusted = self.adjusted(0)?;
        let words = kept.map_or(adjusted.len(), |kept| kept[0].iter().filter(|&&keep| keep == 1).count());
        if let Some(begin) = begin {
            adjusted[begin as usize] = 0;
        }
        let uniform = 1.0 / (words - usize::from(begin.is_some())) as f64;
        let mut probabilities = self.workspace.scratch.collect(adjusted.len(), std::iter::repeat(uniform))?;
        // Markers are never pruned, so the flags decide here and not the counts.
        let flags = (0..adjusted.len()).map(|word| kept.map_or(1, |kept| kept[0][word].into()));
        let flags = self.workspace.scratch.collect(adjusted.len(), flags)?;
        Order { counts: &flags, threshold: 0, ..self.order(0, &adjusted) }.interpolate(0, 0, &mut probabilities);
        Ok(probabilities)
    }

    fn weights(&self, begin: Option<u32>, kept: Option<&Kept>) -> Result<Vec<Array<Weights>>> {
        let mut weights = Vec::new();
        let mut probabilities = self.unigram_probabilities(begin, kept)?;
        for level in 1..self.grams.order() {
            let is_top = level + 1 == self.grams.order();
            let (adjusted, lower) = rayon::join(
                || (!is_top).then(|| self.adjusted(level)).transpose(),
                || links::gather(&self.workspace.scratch, &self.suffixes[level], bytemuck::cast_slice(&probabilities)),
            );
            let adjusted = adjusted?;
            let mut next = lower?.cast::<f64>();
            let order = self.order(level, adjusted.as_deref().unwrap_or(&self.grams.values[level]));

            let mut histories = to_weights(probabilities);
            let children = &self.grams.levels[level - 1].children;
            order.interpolate_all(&mut histories, &self.grams.values[level - 1], children, &mut next);
            weights.push(histories);
            probabilities = next;
        }
        weights.push(to_weights(probabilities));
        if let Some(begin) = begin {
            // No history predicts `<s>`. This is the value that `lmplz` lists.
            weights[0][begin as usize].logprob = 0.0;
        }
        Ok(weights)
    }
}

fn to_weights(probabilities: Array<f64>) -> Array<Weights> {
    let mut weights = probabilities.cast::<Weights>();
    weights.par_chunks_mut(TASK).flat_map_iter(|chunk| chunk.iter_mut()).for_each(|weights| {
        let probability: f64 = bytemuck::cast(*weights);
        *weights = Weights { logprob: (probability as f32).log10().min(0.0), backoff: 0.0 };
    });
    weights
}
