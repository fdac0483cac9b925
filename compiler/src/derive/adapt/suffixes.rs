//! Adds the suffixes and prefixes of n-grams that a model lacks, for loaders that need them, such as NeMo's.

use gramstore_segments::lm::Model;
use gramstore_segments::plain::grams::Value;
use gramstore_segments::plain::links;

use super::summed::without_other_words;
use crate::error::Result;
use crate::trie::Assembler;
use crate::workspace::Workspace;

/// Returns a model with the same probabilities that lists every suffix and prefix of its n-grams. Each added n-gram has
/// the probability that backing off gave it, and no backoff. N-grams with a word that is not a unigram are dropped, as
/// no query reaches them.
pub(crate) fn list_suffixes(workspace: &Workspace, model: Model) -> Result<Model> {
    let scratch = &workspace.scratch;
    workspace.progress.step("listing the suffixes", None);
    let Model { words, grams, unknown_added, .. } = without_other_words(scratch, model, |_| true)?;
    let (mut grams, suffixes) = Assembler { workspace, words: &words }.linked_to_suffixes(grams)?;
    for (level, suffixes) in suffixes.iter().enumerate().skip(1) {
        let [histories, weights] =
            grams.values.get_disjoint_mut([level - 1, level]).expect("the model has both levels");
        let of_suffixes = links::gather(scratch, suffixes, histories)?;
        let nodes = weights.iter_mut().zip(of_suffixes.iter()).zip(grams.levels[level - 1].parents());
        for ((weights, suffix), history) in nodes {
            if weights.is_blank() {
                weights.logprob = suffix.logprob + histories[history].backoff;
            }
        }
    }
    Ok(Model::new(words, grams, unknown_added))
}
