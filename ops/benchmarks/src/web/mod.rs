//! Generates synthetic counts of any size that resemble Web 1T, and checks a store that was built from them.

mod language;
mod shards;

use std::path::{Path, PathBuf};
use std::thread;

use anyhow::Result;
use clap::{Args, Subcommand};
use gramstore_reader::{LanguageModel, Store};
use language::{Language, ORDER};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};
use shards::{Shards, Spellings};

/// Generate counts from a seed, or check a store against that seed
#[derive(Args)]
pub struct Web {
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[arg(long)]
    words: u64,
    #[arg(long)]
    ngrams: u64,
    #[command(subcommand)]
    step: Step,
}

#[derive(Subcommand)]
enum Step {
    Write { folder: PathBuf },
    Check { store: PathBuf, samples: usize },
}

impl Web {
    pub fn run(self) -> Result<Value> {
        let language = Language::new(self.seed, self.words, self.ngrams);
        match self.step {
            Step::Write { folder } => write(&language, &folder),
            Step::Check { store, samples } => check(&language, &store, samples),
        }
    }
}

fn write(language: &Language, folder: &Path) -> Result<Value> {
    let spellings = &Spellings::new(language);
    let rows = thread::scope(|scope| {
        let start = |order| scope.spawn(move || Shards::write(language, spellings, folder, order));
        let writers: Vec<_> = (1..=ORDER).map(start).collect();
        writers.into_iter().map(|writer| writer.join().expect("no writer panics")).collect::<Result<Vec<_>, _>>()
    })?;
    Ok(json!({"ngrams": rows}))
}

/// Returns whether a model built from the synthetic counts gives an n-gram's last word a plausible probability, and
/// takes it from the longest suffix that those counts contain.
fn scores_correctly(language: &Language, model: &LanguageModel, ranks: &[u64], words: &[String]) -> bool {
    let mut state = model.empty_state();
    let last = words.iter().map(|word| model.advance(&mut state, model.word_id(word))).last();
    let longest = (0..ranks.len()).filter(|&start| language.count(&ranks[start..]) > 0).count();
    last.is_some_and(|score| score.order as usize == longest && (-30.0..0.0).contains(&score.logprob))
}

fn check(language: &Language, store: &Path, samples: usize) -> Result<Value> {
    let snapshot = Store::open(store)?.snapshot();
    let (counts, model) = (snapshot.counts()?, snapshot.lm()?);
    let rng = &mut SmallRng::seed_from_u64(2);
    let mut present = 0;
    let mut right = 0;
    for order in (1..=ORDER).cycle().take(samples) {
        let mut ranks = language.sample(rng, order);
        // Replacing the last word with the next rank usually gives an absent n-gram.
        if rng.random_ratio(1, 3) {
            ranks[order - 1] = ranks[order - 1] % language.words() + 1;
        }
        let words: Vec<_> = ranks.iter().map(|&rank| language.spelling(rank)).collect();
        let expected = language.count(&ranks);
        present += usize::from(expected > 0);
        right +=
            usize::from(counts.count(words.join(" ")) == expected && scores_correctly(language, model, &ranks, &words));
    }
    let ngrams: Vec<_> = (1..=ORDER).map(|order| language.ngrams(order)).collect();
    Ok(json!({"ngrams": ngrams, "present": present, "right": right}))
}
