//! Makes one model of the staged ARPA shards.

use gramstore_segments::grams::{Value, Weights};
use gramstore_segments::lm::{Model, UNLISTED_UNKNOWN};
use gramstore_segments::tokens::UNKNOWN;

use super::load::load;
use crate::error::{Result, grouped};
use crate::stage::{Dictionary, Part, Staged, Table};
use crate::workspace::Workspace;

pub(crate) fn load_model(workspace: &Workspace, shards: &[&Staged], order: Option<usize>) -> Result<Model> {
    let parts: Vec<_> = shards.iter().flat_map(|shard| &shard.parts).collect();
    let oddities = oddities(shards, &parts);
    if !oddities.is_empty() {
        let name = &shards[0].input.name;
        workspace.progress.warn(&format!("{name}: {}; the rows are used as they are", oddities.join(", ")));
    }
    let dictionary = Dictionary::merge(workspace, &parts, Some(UNKNOWN))?;
    let mut grams = load::<Weights>(workspace, &dictionary, order, None)?;
    if let Some(top) = grams.values.last_mut() {
        for weights in top.iter_mut() {
            weights.backoff = 0.0;
        }
    }
    let unlisted = dictionary.words.position(UNKNOWN).filter(|&id| grams.values[0][id as usize].is_blank());
    if let Some(id) = unlisted {
        grams.values[0][id as usize] = UNLISTED_UNKNOWN;
    }
    Ok(Model { words: dictionary.words, grams, unknown_added: unlisted.is_some() })
}

/// All that is odd but harmless.
fn oddities(shards: &[&Staged], parts: &[&Part]) -> Vec<String> {
    let declared_orders = shards.iter().map(|shard| shard.declared.len());
    let longest = parts.iter().map(|part| part.order()).chain(declared_orders).max().unwrap_or(0);
    let mut oddities: Vec<String> = (1..=longest).filter_map(|order| wrong_header(shards, parts, order)).collect();
    let positive: u64 = shards.iter().map(|shard| shard.tally.positive_logprobs).sum();
    if positive > 0 {
        oddities.push(format!("{} log probabilities are positive", grouped(positive)));
    }
    oddities
}

fn wrong_header(shards: &[&Staged], parts: &[&Part], order: usize) -> Option<String> {
    let found: u64 = parts.iter().map(|part| part.rows(Table::Grams(order))).sum();
    let declared: Vec<u64> = shards.iter().map(|shard| shard.declared.get(order - 1).copied().unwrap_or(0)).collect();
    let total = declared.iter().copied().fold(0, u64::saturating_add);
    // A shard's header may count its own rows or those of the whole model.
    let is_right = total == found || declared.iter().all(|&count| count == found);
    (!is_right)
        .then(|| format!("the header declares {} {order}-grams but there are {}", grouped(total), grouped(found)))
}
