//! Makes one model of the staged ARPA shards.

use gramstore_segments::grams::Value;
use gramstore_segments::lm::{Model, UNLISTED_UNKNOWN};
use gramstore_segments::scratch::Scratch;
use gramstore_segments::tokens::UNKNOWN;

use crate::cluster::Cluster;
use crate::dictionary::Dictionary;
use crate::error::{Result, grouped};
use crate::load::load_weights;
use crate::options::Progress;
use crate::stage::{Staged, Table};

pub(crate) fn load_model(
    scratch: &Scratch,
    cluster: Option<&Cluster>,
    shards: &[&Staged],
    order: Option<usize>,
    progress: &dyn Progress,
) -> Result<Model> {
    warn_of_oddities(shards, progress);
    let parts: Vec<_> = shards.iter().flat_map(|shard| &shard.parts).collect();
    let dictionary = Dictionary::merge(scratch, &parts, Some(UNKNOWN))?;
    let mut grams = load_weights(scratch, cluster, &dictionary, order)?;
    if let Some(top) = grams.values.last_mut() {
        top.iter_mut().for_each(|weights| weights.backoff = 0.0);
    }
    let unknown = dictionary.words.position(UNKNOWN).map(|id| &mut grams.values[0][id as usize]);
    let unknown_added =
        unknown.filter(|weights| weights.is_blank()).map(|weights| *weights = UNLISTED_UNKNOWN).is_some();
    Ok(Model { words: dictionary.words, grams, unknown_added })
}

/// One warning for all that is odd but harmless.
fn warn_of_oddities(shards: &[&Staged], progress: &dyn Progress) {
    let parts = || shards.iter().flat_map(|shard| &shard.parts);
    let longest =
        parts().map(|part| part.order()).chain(shards.iter().map(|shard| shard.declared.len())).max().unwrap_or(0);
    let mismatch = |level: usize| {
        let found: u64 = parts().map(|part| part.rows(Table::Grams(level + 1))).sum();
        let declared = || shards.iter().map(|shard| shard.declared.get(level).copied().unwrap_or(0));
        let total = declared().fold(0, u64::saturating_add);
        // A shard's header may count its own rows or those of the whole model.
        (total != found && declared().any(|count| count != found)).then(|| {
            format!("the header declares {} {}-grams but there are {}", grouped(total), level + 1, grouped(found))
        })
    };
    let mut oddities: Vec<String> = (0..longest).filter_map(mismatch).collect();
    let positive: u64 = shards.iter().map(|shard| shard.tally.positive_logprobs).sum();
    if positive > 0 {
        oddities.push(format!("{} log probabilities are positive", grouped(positive)));
    }
    if !oddities.is_empty() {
        progress.warn(&format!("{}: {}; the rows are used as they are", shards[0].input.name, oddities.join(", ")));
    }
}
