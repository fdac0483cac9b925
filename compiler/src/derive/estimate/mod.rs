//! Interpolated modified Kneser-Ney, from counts that may have been cut at a threshold.
//!
//! Kneser-Ney counts a lower-order n-gram once for each word seen before it. Here that is its count less,
//! for each listed n-gram that extends it to the left, all but one occurrence. On complete counts the two
//! are equal, and the model is that of `lmplz`. On cut counts, each occurrence whose left neighbour is
//! unknown counts as a new one. Likewise, occurrences of a history whose next word is unknown go to its
//! backoff. So every history sums to 1 whatever is missing.

mod discounts;
mod lmplz;

use discounts::Discounts;
pub use discounts::FALLBACK_DISCOUNTS;
use gramstore_segments::Words;
use gramstore_segments::lm::Model;
use gramstore_segments::plain::grams::{Grams, Level, Weights};
use gramstore_segments::plain::indexes::{IndexView, Indexes};
use gramstore_segments::plain::links;
use gramstore_segments::scratch::{Array, MAX_CONSECUTIVE_TASKS, Scratch};
use gramstore_segments::text::{BEGIN, END, UNKNOWN};
pub(crate) use lmplz::Lmplz;
use lmplz::last_in_suffix_order;
use rayon::prelude::*;

use crate::error::Result;
use crate::message::{message, option};
use crate::options::Prune;
use crate::trie::{Assembler, Kept, mark, restrict, retain};
use crate::workspace::Workspace;

/// The number of histories (or other trie nodes) that one parallel task of Kneser-Ney estimation processes.
const TASK: usize = 1 << 14;

/// The options of Kneser-Ney estimation: count pruning, a vocabulary limit, and whether to imitate `lmplz`.
#[derive(Clone, Copy)]
pub(crate) struct Estimation<'a> {
    pub(crate) prune: &'a Prune,
    /// For each word id, whether the estimated model keeps the n-grams that contain that word. `None` keeps all.
    pub(crate) allowed: Option<&'a [bool]>,
    /// If set, estimation gives exactly the model that KenLM's `lmplz` would write with these options. The counts must
    /// then be the complete counts of a text.
    pub(crate) lmplz: Option<&'a Lmplz>,
    pub(crate) returns_counts: bool,
}

/// Estimates a Kneser-Ney model. Also returns the counts of its n-grams if `returns_counts` is set.
pub(crate) fn estimate(
    workspace: &Workspace,
    mut words: Words,
    mut grams: Grams<u64>,
    estimation: Estimation,
) -> Result<(Model, Option<Vec<Array<u64>>>)> {
    let Estimation { prune, allowed, lmplz, returns_counts } = estimation;
    let scratch = &workspace.scratch;
    if !prune.0.is_sorted() {
        workspace.progress.warn_with_options(&message![
            option("prune"),
            " falls with the order, so the model keeps the shorter n-grams that its longer ones need"
        ]);
    }
    if words.position(UNKNOWN).is_none() {
        words.push(UNKNOWN);
        add_unigram(scratch, &mut grams)?;
    }
    let (grams, suffixes) = Assembler { workspace, words: &words }.linked_to_suffixes(grams)?;
    let miscounted = if lmplz.is_some() { last_in_suffix_order(&grams, &suffixes) } else { Vec::new() };
    let mut estimator = Estimator {
        workspace,
        words: &words,
        grams,
        suffixes,
        keeps_counts: returns_counts,
        prune,
        allowed,
        lmplz,
        miscounted,
        kept: None,
    };
    estimator.kept = estimator.choose_kept()?;
    let values = estimator.weights()?;
    let Estimator { grams, kept, .. } = estimator;

    let Grams { levels, values: counts } = grams;
    let counts = returns_counts.then_some(counts);
    let Some(kept) = kept else {
        return Ok((
            Model { words, grams: Grams { levels, values }, unknown_added: false, is_known_closed: true },
            counts,
        ));
    };
    let kept_counts =
        |counts: Vec<Array<u64>>| retain(scratch, &words, &levels, &kept, |level, node| counts[level][node]);
    let counts = counts.map(kept_counts).transpose()?.map(|(_, grams)| grams.values);
    let (words, grams) = retain(scratch, &words, &levels, &kept, |level, node| values[level][node])?;
    Ok((Model::new(words, grams, false), counts))
}

/// Appends a unigram with count 0 to a trie of counts, for a word just added to the vocabulary.
fn add_unigram(scratch: &Scratch, grams: &mut Grams<u64>) -> Result<()> {
    let len = grams.values[0].len() + 1;
    let old = &grams.levels[0].children;
    let pointers = if old.is_empty() { 0 } else { len + 1 };
    let bigrams = old.iter().next_back();
    let children = Indexes::collect(scratch, pointers, bigrams.unwrap_or(0), old.iter().chain(bigrams))?;
    grams.levels[0] = Level { words: scratch.collect(len, 0..)?, children };
    grams.values[0] = scratch.collect(len, grams.values[0].iter().copied())?;
    Ok(())
}

struct Estimator<'a> {
    workspace: &'a Workspace<'a>,
    words: &'a Words,
    grams: Grams<u64>,
    suffixes: Vec<Indexes>,
    /// Whether the raw n-gram counts must outlive the estimation. If not, each trie level's counts and suffix links are
    /// freed as soon as they are used.
    keeps_counts: bool,
    prune: &'a Prune,
    allowed: Option<&'a [bool]>,
    lmplz: Option<&'a Lmplz>,
    /// For each trie level, the n-gram whose raw count replaces its adjusted count in estimating the discounts, to
    /// reproduce a quirk of `lmplz`. Empty unless `lmplz` is imitated.
    miscounted: Vec<usize>,
    /// The n-grams that survive pruning, or `None` if all do.
    kept: Option<Kept>,
}

/// The counts, discounts and pruning threshold that Kneser-Ney interpolation needs for the n-grams of one order.
struct Order<'a> {
    occurrences: &'a [u64],
    /// Per n-gram, the value that must exceed the count threshold for it to survive pruning: its raw count, or a 0/1
    /// keep flag.
    counts: &'a [u64],
    adjusted: &'a [u64],
    discounts: Discounts,
    threshold: u64,
    /// Whether rare n-grams may be missing from the input counts. If so, the occurrences of a history that its n-grams
    /// do not account for go to its backoff.
    may_be_cut: bool,
}

impl Order<'_> {
    /// Computes the interpolated Kneser-Ney probabilities of one history's n-grams, which start at node `first`. The
    /// array `probabilities` holds their lower-order probabilities on entry and their own on return. Returns the
    /// backoff.
    #[inline]
    fn interpolate(&self, history_count: u64, first: usize, probabilities: &mut [f64]) -> f64 {
        let range = first..first + probabilities.len();
        let grams = || self.counts[range.clone()].iter().zip(&self.adjusted[range.clone()]);
        let own = |(&count, &adjusted): (&u64, &u64)| {
            if count > self.threshold { adjusted as f64 - self.discounts.for_count(adjusted) } else { 0.0 }
        };
        let explained = self.occurrences[range.clone()].iter().copied();
        let unexplained = if self.may_be_cut { explained.fold(history_count, u64::saturating_sub) } else { 0 };
        let mut total = 0.0;
        let mut given_up = 0.0;
        let mut is_all_pruned = true;
        for (count, adjusted) in grams() {
            total += *adjusted as f64;
            given_up += if *count > self.threshold { self.discounts.for_count(*adjusted) } else { *adjusted as f64 };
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

    /// Computes the interpolated Kneser-Ney probabilities of one order's n-grams in parallel, and sets the backoffs of
    /// their histories, whose counts and child pointers are given.
    fn interpolate_all(
        &self,
        histories: &mut [Weights],
        counts: &[u64],
        children: IndexView,
        probabilities: &mut [f64],
    ) {
        let mut rest = probabilities;
        let mut tasks = Vec::new();
        for (histories, first) in histories.chunks_mut(TASK).zip((0..).step_by(TASK)) {
            let len = children.get(first + histories.len()) - children.get(first);
            let own = rest.split_off_mut(..len).unwrap_or_default();
            tasks.push((first, histories, own));
        }
        tasks.into_par_iter().with_max_len(MAX_CONSECUTIVE_TASKS).for_each(|(first, histories, probabilities)| {
            let base = children.get(first);
            let ranges = (first..first + histories.len()).map(|history| children.span(history));
            for ((history, &count), range) in histories.iter_mut().zip(&counts[first..]).zip(ranges) {
                let own = &mut probabilities[range.start - base..range.end - base];
                history.backoff = (self.interpolate(count, range.start, own) as f32).log10();
            }
        });
    }
}

impl Estimator<'_> {
    fn choose_kept(&self) -> Result<Option<Kept>> {
        let Self { words, grams, prune, allowed, .. } = self;
        // In a text without any newline, no sentence ends.
        let unused_end = words.position(END).filter(|&end| self.lmplz.is_some() && grams.values[0][end as usize] == 0);
        if !prune.is_active() && allowed.is_none() && unused_end.is_none() {
            return Ok(None);
        }
        let is_wanted = |level, count| count > prune.threshold(level);
        let mut kept = mark(&self.workspace.scratch, grams, Some(&self.suffixes), is_wanted)?;
        for id in [BEGIN, END, UNKNOWN].into_iter().filter_map(|marker| words.position(marker)) {
            kept[0][id as usize] = u8::from(Some(id) != unused_end);
        }
        if let Some(allowed) = allowed {
            restrict(&grams.levels, allowed, &mut kept);
        }
        Ok(Some(kept))
    }

    /// Returns 1 for each n-gram of trie `level` that survives pruning, else 0. These flags replace the counts where a
    /// count threshold alone does not decide what is kept.
    fn flags(&self, level: usize) -> Result<Array<u64>> {
        let len = self.grams.values[level].len();
        let flags = (0..len).map(|node| self.kept.as_ref().map_or(1, |kept| kept[level][node].into()));
        Ok(self.workspace.scratch.collect(len, flags)?)
    }

    /// Returns Kneser-Ney's adjusted (continuation) count of each n-gram in a trie level.
    fn adjusted(&self, level: usize) -> Result<Array<u64>> {
        let counts = &self.grams.values[level][..];
        let mut adjusted = self.workspace.scratch.par_collect(counts.len(), |node| counts[node])?;
        if let Some(longer) = self.grams.values.get(level + 1).map(|longer| &longer[..]) {
            links::scatter(&self.workspace.scratch, &self.suffixes[level + 1], &mut adjusted, |node, adjusted| {
                // Counts that contradict each other must not erase a listed n-gram.
                *adjusted = adjusted.saturating_sub(longer[node].saturating_sub(1)).max((*adjusted).min(1));
            });
        }
        Ok(adjusted)
    }

    fn discounts(&self, level: usize, adjusted: &[u64]) -> Result<Discounts> {
        let replaced = self.miscounted.get(level).map(|&node| (node, self.grams.values[level][node]));
        if let Some(discounts) = Discounts::estimate(adjusted, replaced) {
            return Ok(discounts);
        }
        let order = level + 1;
        let fallback = self.lmplz.map_or(Some(FALLBACK_DISCOUNTS), |lmplz| lmplz.fallback);
        let fallback @ [one, two, more] = fallback.ok_or_else(|| Lmplz::no_discounts(order))?;
        let cause = "the data is too small, or was cut at a threshold";
        let message =
            format!("the discounts of order {order} cannot be estimated ({cause}); using {one}, {two} and {more}");
        self.workspace.progress.warn(&message);
        Ok(Discounts::given(fallback))
    }

    fn order<'a>(&'a self, level: usize, adjusted: &'a [u64], flags: Option<&'a [u64]>) -> Result<Order<'a>> {
        let (counts, threshold) =
            flags.map_or((&self.grams.values[level][..], self.prune.threshold(level)), |flags| (flags, 0));
        Ok(Order {
            occurrences: &self.grams.values[level],
            counts,
            adjusted,
            discounts: self.discounts(level, adjusted)?,
            threshold,
            may_be_cut: self.lmplz.is_none(),
        })
    }

    /// Returns the base distribution that the unigrams are interpolated with.
    fn base_probabilities(&self, predicted_words: u64) -> Result<Array<f64>> {
        let mut probabilities = self.workspace.scratch.array(self.words.len())?;
        match self.lmplz {
            Some(lmplz) if !lmplz.interpolates_unigrams => {
                probabilities[self.words.position(UNKNOWN).expect("it has been added") as usize] = 1.0;
            }
            lmplz => {
                probabilities.fill(1.0 / predicted_words.max(lmplz.map_or(0, |lmplz| lmplz.min_vocabulary)) as f64)
            }
        }
        Ok(probabilities)
    }

    fn unigram_probabilities(&self, begin: Option<u32>) -> Result<Array<f64>> {
        let mut adjusted = self.adjusted(0)?;
        if let Some(begin) = begin {
            adjusted[begin as usize] = 0;
        }
        // Markers are never pruned, so the flags decide here and not the counts.
        let flags = self.flags(0)?;
        let mut probabilities = self.base_probabilities(flags.iter().sum::<u64>() - u64::from(begin.is_some()))?;
        self.order(0, &adjusted, Some(&flags))?.interpolate(0, 0, &mut probabilities);
        Ok(probabilities)
    }

    fn weights(&mut self) -> Result<Vec<Array<Weights>>> {
        let begin = self.words.position(BEGIN);
        let scratch = &self.workspace.scratch;
        let has_word_list = self.allowed.is_some();
        let mut weights = Vec::new();
        let mut probabilities = self.unigram_probabilities(begin)?;
        for level in 1..self.grams.order() {
            let is_top = level + 1 == self.grams.order();
            let mut next = links::gather(scratch, &self.suffixes[level], &probabilities)?;
            if !self.keeps_counts {
                self.suffixes[level] = Indexes::empty(scratch)?;
            }
            let adjusted = (!is_top).then(|| self.adjusted(level)).transpose()?;
            let flags = has_word_list.then(|| self.flags(level)).transpose()?;
            let order =
                self.order(level, adjusted.as_deref().unwrap_or(&self.grams.values[level]), flags.as_deref())?;

            let mut histories = to_weights(probabilities);
            let children = self.grams.levels[level - 1].children.view();
            order.interpolate_all(&mut histories, &self.grams.values[level - 1], children, &mut next);
            weights.push(histories);
            probabilities = next;
            if !self.keeps_counts {
                self.grams.values[level - 1] = scratch.array(0)?;
            }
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
    weights.par_chunks_mut(TASK).with_max_len(MAX_CONSECUTIVE_TASKS).flat_map_iter(|chunk| chunk.iter_mut()).for_each(
        |weights| {
            let probability: f64 = bytemuck::cast(*weights);
            *weights = Weights { logprob: (probability as f32).log10().min(0.0), backoff: 0.0 };
        },
    );
    weights
}
