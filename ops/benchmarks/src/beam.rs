//! Times a decoder's beam search: in each step, every state of the beam advances by one word.
//! `ops/harness/kenlm_beam.cc` is the same loop for KenLM.
//!
//! The text is cut into one equal run of tokens for each state. So no two states share a history, which is the worst
//! case for the caches.

use std::collections::HashSet;

use anyhow::{Context, Result};
use gramstore_reader::{LanguageModel, State, WordId};
use serde_json::{Value, json};

use crate::timing::timed;

/// The number of hypotheses (language model states) in the simulated beam search.
const WIDTH: usize = 64;

/// Cuts a text's word ids into `WIDTH` equal runs and interleaves them, so that each chunk of `WIDTH` words holds the
/// next word for every state of the beam search.
fn interleave_runs(tokens: &[WordId]) -> Vec<WordId> {
    let steps = tokens.len() / WIDTH;
    (0..steps * WIDTH).map(|index| tokens[index % WIDTH * steps + index / WIDTH]).collect()
}

/// Runs the simulated beam search over the word ids in `steps`, and returns the sum of the log10 probabilities. The
/// callback `visit` is called with the model states after each step.
fn decode<const WORDS: usize>(
    model: &LanguageModel,
    begin: State<WORDS>,
    steps: &[WordId],
    mut visit: impl FnMut(&[State<WORDS>]),
) -> f64 {
    let end = model.sentence_end();
    let mut states = [begin; WIDTH];
    let mut total = 0.0;
    for words in steps.chunks(WIDTH) {
        let scores = model.advance_beam(&mut states, words);
        total += scores.iter().map(|score| f64::from(score.logprob)).sum::<f64>();
        for (state, &word) in states.iter_mut().zip(words) {
            if word == end {
                *state = begin;
            }
        }
        visit(&states);
    }
    total
}

/// Times the beam search with model states that hold `WORDS` words. Returns `None` if the model needs larger states.
fn measure<const WORDS: usize>(model: &LanguageModel, steps: &[WordId]) -> Option<Value> {
    let begin = model.small_state::<WORDS>(&model.begin_state())?;
    let (logprob, nanoseconds) = timed(steps.len(), || decode(model, begin, steps, |_| ()));
    let mut distinct = HashSet::new();
    decode(model, begin, steps, |states| distinct.extend(states.iter().copied()));
    Some(json!({"ns": nanoseconds, "checksum": logprob, "states": distinct.len(), "state_bytes": size_of_val(&begin)}))
}

/// Times a simulated beam search over the word ids `tokens`, with the smallest state size that fits the model. The ids
/// must have `</s>` after each sentence.
pub fn run(model: &LanguageModel, tokens: &[WordId]) -> Result<Value> {
    let steps = interleave_runs(tokens);
    let result = measure::<4>(model, &steps).or_else(|| measure::<9>(model, &steps));
    result.or_else(|| measure::<31>(model, &steps)).context("no state is large enough for the model")
}
