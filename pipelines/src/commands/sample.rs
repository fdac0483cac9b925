use std::convert::Infallible;

use anyhow::Result;
use clap::Args;
use gramstore_frontend::arguments::{Queried, Threads};
use gramstore_frontend::output::{Output, report};
use gramstore_query::{DEFAULT_MAX_WORDS, DEFAULT_SAMPLES, Drawn, Queries, Temperature, random_seed};
use rayon::prelude::*;
use serde_json::json;

/// The number of sentences that each thread generates before the output is printed.
const SENTENCES_PER_THREAD: usize = 16;

/// Generate random sentences by sampling words from the model
#[derive(Args)]
pub(crate) struct Sample {
    #[command(flatten)]
    source: Queried,
    /// The words that each sentence starts with
    #[arg(default_value = "", hide_default_value = true)]
    prompt: String,
    /// How many sentences to generate
    #[arg(short, default_value_t = DEFAULT_SAMPLES)]
    n: usize,
    /// The random seed. Equal seeds give equal sentences [default: a new seed for each run]
    #[arg(long)]
    seed: Option<u64>,
    /// The sampling temperature. Below 1 favours probable words, 0 always takes the most probable, and above 1 favours
    /// rare words
    #[arg(long, default_value = "1", allow_hyphen_values = true, value_parser = temperature)]
    temperature: Temperature,
    /// End a sentence after this many generated words
    #[arg(long, value_name = "N", default_value_t = DEFAULT_MAX_WORDS)]
    max_words: usize,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
}

fn temperature(text: &str) -> Result<Temperature, &'static str> {
    Temperature::new(text.parse().unwrap_or(f64::NAN))
}

impl Sample {
    pub(crate) fn run(self) -> Result<()> {
        self.threads.start()?;
        let snapshot = self.source.open()?;
        let seed = self.seed.unwrap_or_else(random_seed);
        let model = Queries::new(&snapshot).model()?;
        let sampler = model.sampler(self.prompt.as_bytes(), seed, self.temperature, self.max_words)?;
        let draw = |number: usize| {
            let Ok(drawn) = sampler.draw::<Infallible>(number as u64, || Ok(()));
            drawn
        };
        let round = SENTENCES_PER_THREAD * self.threads.count();
        let mut cut = 0;
        for first in (0..self.n).step_by(round) {
            let drawn: Vec<Drawn> = (first..self.n.min(first + round)).into_par_iter().map(draw).collect();
            cut += drawn.iter().filter(|drawn| !drawn.is_whole).count();
            self.output.print(drawn.iter().map(|Drawn { text, logprob, is_whole }| {
                (text, json!({"text": text, "logprob": logprob, "ended": is_whole, "seed": seed}))
            }))?;
        }
        if cut > 0 {
            report(format!("warning: {cut} sentence(s) had not ended at --max-words {}", self.max_words));
        }
        Ok(())
    }
}
