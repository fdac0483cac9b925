//! The work of a decoder: in each step, every state of a beam takes one word. `ops/harness/kenlm_beam.cc` does the same.
//!
//! The tokens of a text are cut into as many equal runs as the beam is wide. So no two states share a history, which is
//! the hardest case for the caches.

use std::collections::HashSet;

use anyhow::{Context, Result};
use gramstore_reader::{LanguageModel, State, WordId};
use serde_json::{Value, json};

use crate::timing::timed;

const WIDTH: usize = 64;

/// The words of each step in turn.
fn steps_of(tokens: &[WordId]) -> Vec<WordId> {
    let steps = tokens.len() / WIDTH;
    (0..steps * WIDTH).map(|index| tokens[index % WIDTH * steps + index / WIDTH]).collect()
}

/// Returns the sum of the log10 probabilities. `visit` sees the states after each step.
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

fn measure<const WORDS: usize>(model: &LanguageModel, steps: &[WordId]) -> Option<Value> {
    let begin = model.small_state::<WORDS>(&model.begin_state())?;
    let (logprob, nanoseconds) = timed(steps.len(), || decode(model, begin, steps, |_| ()));
    let mut distinct = HashSet::new();
    decode(model, begin, steps, |states| distinct.extend(states.iter().copied()));
    Some(json!({"ns": nanoseconds, "checksum": logprob, "states": distinct.len(), "state_bytes": size_of_val(&begin)}))
}

/// `tokens` has `</s>` after each sentence.
pub fn run(model: &LanguageModel, tokens: &[WordId]) -> Result<Value> {
    let steps = steps_of(tokens);
    let result = measure::<4>(model, &steps).or_else(|| measure::<9>(model, &steps));
    result.or_else(|| measure::<31>(model, &steps)).context("no state is large enough for the model")
}
