//! Makes one model of the staged ARPA shards.

use gramstore_segments::Words;
use gramstore_segments::lm::{Model, UNLISTED_UNKNOWN};
use gramstore_segments::plain::grams::{Grams, Value, Weights};
use gramstore_segments::text::UNKNOWN;

use super::assemble::Assembler;
use super::load::load;
use super::markers::warn_of_missing_markers;
use crate::error::{Error, Result, grouped};
use crate::options::Rules;
use crate::stage::{Dictionary, Part, Staged, Table};
use crate::workspace::Workspace;

/// Builds one language model from the parsed ARPA shards, by sorting their n-grams into a trie. Keeps the orders up to
/// a maximum, if one is given.
pub(crate) fn load_model(
    workspace: &Workspace,
    shards: &[&Staged],
    order: Option<usize>,
    rules: Rules,
) -> Result<Model> {
    let parts: Vec<_> = shards.iter().flat_map(|shard| &shard.parts).collect();
    if rules == Rules::Kenlm {
        shards.iter().try_for_each(|shard| check_has_declared_rows(shard))?;
    }
    let anomalies = anomalies(shards, &parts);
    if !anomalies.is_empty() {
        let name = &shards[0].input.name;
        workspace.progress.warn(&format!("{name}: {}; the rows are used as they are", anomalies.join(", ")));
    }
    let dictionary = Dictionary::merge(workspace, &parts, Some(UNKNOWN))?;
    let mut grams = load::<Weights>(workspace, &dictionary, order, None)?;
    if rules == Rules::Kenlm {
        let declared = shards.iter().map(|shard| shard.declared.len()).max().unwrap_or(0);
        grams = Assembler { workspace, words: &dictionary.words }.padded(grams, declared)?;
    } else {
        let is_unigram =
            |word: &str| dictionary.words.position(word).is_some_and(|id| !grams.values[0][id as usize].is_blank());
        warn_of_missing_markers(workspace.progress, &shards[0].input.name, is_unigram);
    }
    Ok(finish_model(dictionary.words, grams))
}

/// Turns a trie of weights into a model: clears the backoffs of the top order, and gives `<unk>` its default weights if
/// it is in the vocabulary but has none.
pub(crate) fn finish_model(words: Words, mut grams: Grams<Weights>) -> Model {
    if let Some(top) = grams.values.last_mut() {
        for weights in top.iter_mut() {
            weights.backoff = 0.0;
        }
    }
    let unlisted = words.position(UNKNOWN).filter(|&id| grams.values[0][id as usize].is_blank());
    if let Some(id) = unlisted {
        grams.values[0][id as usize] = UNLISTED_UNKNOWN;
    }
    Model::new(words, grams, unlisted.is_some())
}

/// Fails if an ARPA file has fewer n-grams of the given order than its header declares. Scripts rely on KenLM's
/// programs failing when rows are lost.
pub(crate) fn check_rows(order: usize, declared: u64, found: u64) -> Result<()> {
    if found >= declared {
        return Ok(());
    }
    Err(Error::input(miscounted(order, declared, found)).help("if no rows were lost, correct the header"))
}

fn check_has_declared_rows(shard: &Staged) -> Result<()> {
    let found = |order| shard.parts.iter().map(|part| part.rows(Table::Grams(order))).sum();
    let checked =
        shard.declared.iter().zip(1..).try_for_each(|(&declared, order)| check_rows(order, declared, found(order)));
    checked.map_err(|error| error.at(&shard.input.name))
}

pub(crate) fn miscounted(order: usize, declared: u64, found: u64) -> String {
    format!("the header declares {} {order}-grams but there are {}", grouped(declared), grouped(found))
}

/// Describes the harmless anomalies of an ARPA input: wrong header counts and positive log probabilities.
fn anomalies(shards: &[&Staged], parts: &[&Part]) -> Vec<String> {
    let declared_orders = shards.iter().map(|shard| shard.declared.len());
    let longest = parts.iter().map(|part| part.order()).chain(declared_orders).max().unwrap_or(0);
    let mut anomalies: Vec<String> = (1..=longest).filter_map(|order| wrong_header(shards, parts, order)).collect();
    let positive: u64 = shards.iter().map(|shard| shard.tally.positive_logprobs).sum();
    if positive > 0 {
        anomalies.push(format!("{} log probabilities are positive", grouped(positive)));
    }
    anomalies
}

fn wrong_header(shards: &[&Staged], parts: &[&Part], order: usize) -> Option<String> {
    let found: u64 = parts.iter().map(|part| part.rows(Table::Grams(order))).sum();
    let declared: Vec<u64> = shards.iter().map(|shard| shard.declared.get(order - 1).copied().unwrap_or(0)).collect();
    let total = declared.iter().copied().fold(0, u64::saturating_add);
    // A shard's header may count its own rows or those of the whole model.
    let is_right = total == found || declared.iter().all(|&count| count == found);
    (!is_right).then(|| miscounted(order, total, found))
}
