//! Times queries to a language model. Scoring matches `kenlm_benchmark -q`: one pass over sentences of word ids, on one
//! thread.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use gramstore_reader::{LanguageModel, Markers, WordId};
use gramstore_segments::lm::InspectModel;
use serde_json::{Value, json};

use crate::beam;
use crate::source::Source;
use crate::timing::timed;

/// The number of sentences scored in one batch. That is a few thousand tokens, as is typical when scoring a corpus.
const BATCH_SENTENCES: usize = 200;

/// Time a language model on a text
#[derive(Args)]
pub struct Lm {
    #[command(flatten)]
    source: Source,
    text: PathBuf,
    mode: Mode,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mode {
    /// Score many sentences in each call
    Batch,
    /// Score one word in each call, from the state after the previous word
    Single,
    /// Advance 64 states in each call, each by a word of its own
    Beam,
}

fn batched(model: &LanguageModel, sentences: &[&[WordId]]) -> f64 {
    let mut batch = model.batch(Markers::BOTH);
    let mut total = 0.0;
    for sentences in sentences.chunks(BATCH_SENTENCES) {
        batch.clear();
        for words in sentences {
            batch.push_words(words);
        }
        total += batch.score().map(|sentence| sentence.logprob()).sum::<f64>();
    }
    total
}

fn one_by_one(model: &LanguageModel, sentences: &[&[WordId]]) -> f64 {
    let begin = model.begin_state();
    let end = model.sentence_end();
    let mut total = 0.0;
    for words in sentences {
        let mut state = begin;
        for &word in words.iter().chain([&end]) {
            total += f64::from(model.advance(&mut state, word).logprob);
        }
    }
    total
}

/// Splits the ids of all words in a text into one slice for each line.
fn split_into_lines<'a>(mut words: &'a [WordId], text: &str) -> Vec<&'a [WordId]> {
    let mut lines = Vec::new();
    for line in text.lines() {
        let (line_words, rest) = words.split_at(line.split_ascii_whitespace().count());
        lines.push(line_words);
        words = rest;
    }
    lines
}

impl Lm {
    pub fn run(self) -> Result<Value> {
        let snapshot = self.source.open()?;
        let text = std::fs::read_to_string(&self.text)?;
        let model = snapshot.lm()?;
        let words: Vec<WordId> = text.split_ascii_whitespace().map(|word| model.word_id(word)).collect();
        let sentences = split_into_lines(&words, &text);
        let pass = match self.mode {
            Mode::Batch => batched,
            Mode::Single => one_by_one,
            Mode::Beam => {
                let end = [model.sentence_end()];
                let tokens: Vec<WordId> =
                    sentences.iter().flat_map(|words| words.iter().chain(&end)).copied().collect();
                return beam::run(model, &tokens);
            }
        };
        let (logprob, nanoseconds) = timed(words.len() + sentences.len(), || pass(model, &sentences));
        Ok(json!({"ns": nanoseconds, "checksum": logprob}))
    }
}

/// Time finding the ten most probable words after a context, as the first query to a model
#[derive(Args)]
pub struct Predict {
    #[command(flatten)]
    source: Source,
    context: String,
}

impl Predict {
    pub fn run(self) -> Result<Value> {
        let snapshot = self.source.open()?;
        let model = snapshot.lm()?;
        let (best, nanoseconds) = timed(1, || model.next_words(&model.state_after(&self.context), 10));
        let logprob: f64 = best.iter().map(|(_, score)| f64::from(score.logprob)).sum();
        Ok(json!({"ns": nanoseconds, "checksum": logprob}))
    }
}

pub fn tables(source: &Source) -> Result<Value> {
    let figures = source.open()?.lm()?.table_statistics().context("the model does not have the dash layout")?;
    let share = |part: u64, whole: u64| part as f64 / whole as f64;
    Ok(json!({
        "null_arcs": share(figures.null_arcs, figures.arcs),
        "fill": share(figures.large_table_arcs, figures.large_table_slots),
        "buckets_on_hit": 1.0 + share(figures.second_reads_on_hit, figures.large_table_arcs),
        "buckets_on_miss": 1.0 + share(figures.second_reads_on_miss, figures.misses),
    }))
}
