//! The work of `kenlm_benchmark -q`: one pass over sentences of word ids, on one thread.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use gramstore_reader::{LanguageModel, Markers, WordId};
use gramstore_segments::lm::InspectModel;
use serde_json::{Value, json};

use crate::{Source, timed};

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
    Batch,
    /// Each word with the state that the word before gave
    Single,
}

fn batched(model: &LanguageModel, sentences: &[&[WordId]]) -> f64 {
    let mut batch = model.batch(Markers::BOTH);
    let score = |sentences: &[&[WordId]]| {
        batch.clear();
        sentences.iter().for_each(|words| batch.push_words(words));
        batch.score().map(|sentence| sentence.logprob()).sum::<f64>()
    };
    sentences.chunks(200).map(score).sum()
}

fn one_by_one(model: &LanguageModel, sentences: &[&[WordId]]) -> f64 {
    let (begin, end, mut total) = (model.begin_state(), model.sentence_end(), 0.0);
    for words in sentences {
        let mut state = begin.clone();
        for &word in words.iter().chain([&end]) {
            total += f64::from(model.advance(&mut state, word).logprob);
        }
    }
    total
}

impl Lm {
    pub fn run(self) -> Result<Value> {
        let (snapshot, text) = (self.source.open()?, std::fs::read_to_string(&self.text)?);
        let model = snapshot.lm()?;
        let words: Vec<WordId> = text.split_ascii_whitespace().map(|word| model.word_id(word)).collect();
        let mut rest = &words[..];
        let sentences: Vec<_> =
            text.lines().filter_map(|line| rest.split_off(..line.split_ascii_whitespace().count())).collect();
        let (logprob, nanoseconds) = timed(words.len() + sentences.len(), || match self.mode {
            Mode::Batch => batched(model, &sentences),
            Mode::Single => one_by_one(model, &sentences),
        });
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
