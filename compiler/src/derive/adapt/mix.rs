//! Builds one backoff model from a weighted sum of models. It lists the union of their n-grams, each with its weighted
//! sum of probabilities.

use std::cmp::Reverse;
use std::convert::Infallible;

use gramstore_segments::Words;
use gramstore_segments::lm::{LanguageModel, Markers, Model, UNLISTED_UNKNOWN, WordId};
use gramstore_segments::plain::grams::{Grams, MAX_ORDER, Value, Weights};
use gramstore_segments::scratch::Array;
use gramstore_segments::text::UNKNOWN;
use rayon::prelude::*;

use super::summed::{Suffixes, logprob, normalized, probability};
use crate::error::Result;
use crate::sort::Sorter;
use crate::stage::{WordSet, score_from_logprob};
use crate::trie::{Assembler, finish_model, list};
use crate::workspace::Workspace;

/// The number of n-grams that each component model scores in one batch while models are mixed.
const BLOCK: usize = 1 << 10;

struct Component<'a> {
    model: &'a LanguageModel,
    weight: f64,
    /// Maps each word id of a mixture to one component model's id, or to its `<unk>` if it lacks the word.
    own_ids: Vec<WordId>,
    /// Maps each word id of one component model to the mixture's id, or to `None` if no word has that id.
    mixed_ids: Vec<Option<u32>>,
}

impl<'a> Component<'a> {
    fn new(model: &'a LanguageModel, weight: f64, words: &Words) -> Self {
        let own_ids: Vec<WordId> = words.iter().map(|word| model.word_id(word)).collect();
        let mut mixed_ids = vec![None; model.vocabulary_len()];
        for ((own, word), id) in own_ids.iter().zip(words.iter()).zip(0..) {
            if *own != model.unknown() || word == UNKNOWN {
                mixed_ids[own.index()] = Some(id);
            }
        }
        Self { model, weight, own_ids, mixed_ids }
    }

    fn has(&self, word: u32) -> bool {
        self.mixed_ids[self.own_ids[word as usize].index()] == Some(word)
    }

    fn push_grams(&self, level: usize, sorter: &mut Sorter) -> Result<()> {
        let mut gram = [0; MAX_ORDER];
        list(self.model, level + 1, |ids, _| {
            for (slot, &id) in gram.iter_mut().zip(ids) {
                let Some(mixed) = self.mixed_ids[id as usize] else { return Ok(()) };
                *slot = mixed;
            }
            sorter.push(&gram[..ids.len()], 1)
        })
    }

    /// Adds one component model's probability of each n-gram, times its mixture weight, to the array of totals `sums`.
    /// The flat array `grams` holds `len` word ids per n-gram.
    fn add_probabilities(&self, grams: &[u32], len: usize, sums: &mut [f64]) {
        let predicted = || grams.chunks(len).enumerate().filter(|(_, gram)| self.has(gram[len - 1]));
        let mut batch = self.model.batch(Markers::NONE);
        let mut own = Vec::new();
        for (_, gram) in predicted() {
            own.clear();
            own.extend(gram[len.saturating_sub(self.model.order())..].iter().map(|&word| self.own_ids[word as usize]));
            batch.push_words(&own);
        }
        for ((index, _), scored) in predicted().zip(batch.score()) {
            sums[index] += scored.tokens().last().map_or(0.0, |(_, score)| self.weight * probability(score.logprob));
        }
    }
}

/// Returns the union of the models' vocabularies, most probable word first.
fn all_words(models: &[LanguageModel], weights: &[f64]) -> Words {
    let mut words = WordSet::default();
    let mut sums = vec![0.0];
    words.intern(UNKNOWN);
    for (model, weight) in models.iter().zip(weights) {
        for (id, word) in model.vocabulary() {
            let word = if id == model.unknown() { UNKNOWN } else { word };
            let place = words.intern(word) as usize;
            sums.resize(words.words().len(), 0.0);
            sums[place] += weight * probability(model.score(&model.empty_state(), id).0.logprob);
        }
    }
    let unordered = words.into_words();
    let mut order: Vec<_> =
        sums.into_iter().map(|sum| Reverse(score_from_logprob(logprob(sum)))).zip(unordered.iter()).collect();
    order.par_sort_unstable();
    order.into_iter().map(|(_, word)| word).collect()
}

/// Fills the output array `mixed` with the mixture's log probabilities for a run of n-grams of one trie level, starting
/// at node `first`. Blanks (placeholder nodes that no model lists) stay blank.
fn mix_block(components: &[Component], union: &Grams<u64>, level: usize, first: usize, mixed: &mut [Weights]) {
    let nodes = first..first + mixed.len();
    let mut grams = Vec::new();
    let Ok(()) = union.try_for_each_in::<Infallible>(level, nodes.clone(), |gram, _| {
        grams.extend_from_slice(gram);
        Ok(())
    });
    let mut sums = vec![0.0; mixed.len()];
    for component in components {
        component.add_probabilities(&grams, level + 1, &mut sums);
    }
    for ((weights, sum), listings) in mixed.iter_mut().zip(sums).zip(&union.values[level][nodes]) {
        let listed = Weights { logprob: logprob(sum).min(0.0), backoff: 0.0 };
        *weights = if listings.is_blank() { Weights::BLANK } else { listed };
    }
}

/// Interpolates several language models with the given weights into one normalized backoff model. The models must be
/// able to enumerate their n-grams, and have UTF-8 words.
pub(crate) fn mix(workspace: &Workspace, models: &[LanguageModel], weights: &[f64]) -> Result<Model> {
    let scratch = &workspace.scratch;
    workspace.progress.step("sorting the n-grams of all models", None);
    let words = all_words(models, weights);
    let components: Vec<_> =
        models.iter().zip(weights).map(|(model, &weight)| Component::new(model, weight, &words)).collect();
    let order = models.iter().map(LanguageModel::order).max().unwrap_or(1);
    let rows_in =
        |level: usize| models.iter().filter_map(|model| model.ngram_counts().get(level)).sum::<u64>() as usize;
    let assembler = Assembler { workspace, words: &words };
    let tables = assembler.sort_all::<u64>(&Vec::from_iter((0..order).map(rows_in)), |level, sorter| {
        components.iter().try_for_each(|component| component.push_grams(level, sorter))
    })?;
    let union: Grams<u64> = assembler.assemble(tables)?;

    workspace.progress.step("mixing the models", None);
    let mut values: Vec<Array<Weights>> = Vec::new();
    for level in 0..union.order() {
        let mut mixed = scratch.array(union.values[level].len())?;
        mixed.par_chunks_mut(BLOCK).enumerate().try_for_each(|(block, mixed)| {
            mix_block(&components, &union, level, block * BLOCK, mixed);
            scratch.stop().check()
        })?;
        values.push(mixed);
    }
    let Grams { levels, values: listings } = union;
    drop(listings);
    // A KenLM trie lists the `<unk>` that its model lacks, and the sum would raise it to the lowest ordinary weight.
    let lacks_unknown = |model: &LanguageModel| {
        model.score(&model.empty_state(), model.unknown()).0.logprob == UNLISTED_UNKNOWN.logprob
    };
    if let Some(id) = words.position(UNKNOWN).filter(|_| models.iter().all(lacks_unknown))
        && !values[0][id as usize].is_blank()
    {
        values[0][id as usize] = UNLISTED_UNKNOWN;
    }
    normalized(workspace, finish_model(words, Grams { levels, values }), Suffixes::Listed)
}
