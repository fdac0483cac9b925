//! Finds the mixture weights that maximise the probability of a text, by expectation maximisation (EM).

use gramstore_segments::lm::{LanguageModel, Markers};
use gramstore_segments::scratch::{Array, Scratch};
use gramstore_segments::text::{BEGIN, END, Fields, Tokenizer, canonical};

use super::summed::probability;
use crate::error::{Error, Result};

/// Tuned mixture weights are rounded to multiples of `1 / PARTS`, so that they can be printed in full and passed back.
const PARTS: f64 = 1e6;
const CONVERGENCE_TOLERANCE: f64 = 1e-8;
/// The most EM iterations for tuning mixture weights. Nearly identical models converge slowly, but then the weights
/// hardly matter.
const MAX_ROUNDS: usize = 2000;

pub(crate) struct Tuned {
    pub(crate) weights: Vec<f64>,
    pub(crate) perplexity: f64,
    /// The fraction of the tuning text's words that none of the mixed models knows.
    pub(crate) unknown_share: f64,
}

/// Splits a tuning text into tokenized sentences. As in a build, a `<s>` or `</s>` in the text ends a sentence, and is
/// removed so that scoring does not double it.
fn sentences(text: &[u8], tokenizer: Tokenizer) -> Vec<Vec<u8>> {
    let is_marker = |word: &&[u8]| [BEGIN.as_bytes(), END.as_bytes()].contains(&canonical(word));
    let mut sentences = Vec::new();
    for line in text.split(|&byte| byte == b'\n') {
        let line = tokenizer.apply(line);
        let words: Vec<&[u8]> = Fields::new(&line).collect();
        sentences.extend(words.split(is_marker).filter(|words| !words.is_empty()).map(|words| words.join(&b' ')));
    }
    sentences
}

/// How mixture tuning and its perplexity treat a word that is in none of the models' vocabularies.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OovPolicy {
    AsUnknown,
    /// Leave out-of-vocabulary words out of the score. Used when the vocabulary was limited, because `<unk>` then says
    /// nothing of how frequent the dropped words are.
    LeftOut,
}

/// Scores the tuning sentences with every model of a mixture. Returns a table of probabilities, with a row per token
/// and a column per model, and the number of tokens that no model knows.
fn probabilities(
    scratch: &Scratch,
    models: &[LanguageModel],
    sentences: &[Vec<u8>],
    oov_policy: OovPolicy,
) -> Result<(Array<f64>, usize)> {
    let tokens: usize = sentences.iter().map(|sentence| Fields::new(sentence).count() + 1).sum();
    let mut table = scratch.array::<f64>(tokens * models.len())?;
    let mut rows = table.chunks_mut(models.len());
    let mut batches: Vec<_> = models.iter().map(|model| model.batch(Markers::BOTH)).collect();
    let mut unknown = 0;
    for sentence in sentences {
        let mut columns = Vec::new();
        for (batch, model) in batches.iter_mut().zip(models) {
            batch.clear();
            batch.push(sentence);
            let tokens = batch.score().flat_map(|scored| scored.tokens());
            columns.push(Vec::from_iter(tokens.map(|(word, score)| (word != model.unknown(), score.logprob))));
        }
        for token in 0..columns[0].len() {
            // A word that no model has is `<unk>`, which all have. Any other has probability 0 in a model
            // that lacks it.
            let is_unknown = columns.iter().all(|column| !column[token].0);
            unknown += usize::from(is_unknown);
            if is_unknown && oov_policy == OovPolicy::LeftOut {
                continue;
            }
            for (slot, (has, logprob)) in
                rows.next().into_iter().flatten().zip(columns.iter().map(|column| column[token]))
            {
                *slot = if has || is_unknown { probability(logprob) } else { 0.0 };
            }
        }
    }
    let unused = rows.len();
    table.truncate((tokens - unused) * models.len());
    Ok((table, unknown))
}

fn mixed(row: &[f64], weights: &[f64]) -> f64 {
    row.iter().zip(weights).map(|(own, weight)| own * weight).sum()
}

/// Runs one EM iteration on the mixture weights. Each new weight is that model's mean share of the tokens'
/// probabilities.
fn em_step(table: &[f64], weights: &[f64]) -> Vec<f64> {
    let mut shares = vec![0.0; weights.len()];
    for row in table.chunks(weights.len()) {
        let sum = mixed(row, weights).max(f64::MIN_POSITIVE);
        for ((share, own), weight) in shares.iter_mut().zip(row).zip(weights) {
            *share += own * weight / sum;
        }
    }
    let total: f64 = shares.iter().sum();
    if total > 0.0 { shares.iter().map(|share| share / total).collect() } else { weights.to_vec() }
}

/// Rounds mixture weights to six decimals so that they still sum to 1. No weight becomes 0, which would make the words
/// that only its model knows impossible.
fn rounded(weights: &[f64]) -> Vec<f64> {
    let mut parts: Vec<f64> = weights.iter().map(|weight| (weight * PARTS).round().max(1.0)).collect();
    let excess = parts.iter().sum::<f64>() - PARTS;
    if let Some(largest) = parts.iter_mut().max_by(|a, b| a.total_cmp(b)) {
        *largest -= excess;
    }
    parts.iter().map(|parts| parts / PARTS).collect()
}

/// Finds the mixture weights of several language models that minimise the perplexity of a tuning text. The given
/// tokenizer applies to the text only.
pub(crate) fn tune(
    scratch: &Scratch,
    models: &[LanguageModel],
    text: &[u8],
    tokenizer: Tokenizer,
    oov_policy: OovPolicy,
) -> Result<Tuned> {
    let sentences = sentences(text, tokenizer);
    if sentences.is_empty() {
        return Err(Error::input("it has no sentences to tune the weights on"));
    }
    let (table, unknown) = probabilities(scratch, models, &sentences, oov_policy)?;
    let mut weights = vec![1.0 / models.len() as f64; models.len()];
    for _ in 0..MAX_ROUNDS {
        scratch.stop().check()?;
        let better = em_step(&table, &weights);
        let has_converged = better.iter().zip(&weights).all(|(new, old)| (new - old).abs() < CONVERGENCE_TOLERANCE);
        weights = better;
        if has_converged {
            break;
        }
    }
    let weights = rounded(&weights);
    let tokens = table.len() / models.len();
    let words: usize = sentences.iter().map(|sentence| Fields::new(sentence).count()).sum();
    let entropy = -table.chunks(models.len()).map(|row| mixed(row, &weights).ln()).sum::<f64>() / tokens as f64;
    Ok(Tuned { weights, perplexity: entropy.exp(), unknown_share: unknown as f64 / words as f64 })
}

/// Returns the perplexity of one model on a tuning text, measured the same way as that of a mixture during tuning.
pub(crate) fn model_perplexity(
    scratch: &Scratch,
    model: &LanguageModel,
    text: &[u8],
    tokenizer: Tokenizer,
    oov_policy: OovPolicy,
) -> Result<f64> {
    let (table, _) = probabilities(scratch, std::slice::from_ref(model), &sentences(text, tokenizer), oov_policy)?;
    let entropy = -table.iter().map(|probability| probability.ln()).sum::<f64>() / table.len() as f64;
    Ok(entropy.exp())
}
