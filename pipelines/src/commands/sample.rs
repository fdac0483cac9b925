use std::convert::Infallible;

use anyhow::Result;
use clap::Args;
use gramstore_frontend::arguments::{Queried, Threads};
use gramstore_frontend::output::{Output, tell};
use gramstore_query::{DEFAULT_MOST_WORDS, DEFAULT_SAMPLES, Drawn, Queries, Temperature, random_seed};
use rayon::prelude::*;
use serde_json::json;

/// Each thread draws this many sentences between two prints.
const ROUND: usize = 16;

/// Draw sentences from the model, each word by its probability
#[derive(Args)]
pub(crate) struct Sample {
    #[command(flatten)]
    source: Queried,
    /// The words that each sentence starts with
    #[arg(default_value = "", hide_default_value = true)]
    prompt: String,
    /// How many sentences to draw
    #[arg(short, default_value_t = DEFAULT_SAMPLES)]
    n: usize,
    /// The same seed gives the same sentences [default: a new one]
    #[arg(long)]
    seed: Option<u64>,
    /// Below 1 favours probable words, and 0 takes only the best. Above 1 favours rare ones
    #[arg(long, default_value = "1", allow_hyphen_values = true, value_parser = temperature)]
    temperature: Temperature,
    /// Cut a sentence after this many drawn words
    #[arg(long, value_name = "N", default_value_t = DEFAULT_MOST_WORDS)]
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
        let model = Queries::of(&snapshot).model()?;
        let sampler = model.sampler(self.prompt.as_bytes(), seed, self.temperature, self.max_words)?;
        let draw = |number: usize| {
            let Ok(drawn) = sampler.draw::<Infallible>(number as u64, || Ok(()));
            drawn
        };
        let round = ROUND * self.threads.count();
        let mut cut = 0;
        for first in (0..self.n).step_by(round) {
            let drawn: Vec<Drawn> = (first..self.n.min(first + round)).into_par_iter().map(draw).collect();
            cut += drawn.iter().filter(|drawn| !drawn.is_whole).count();
            self.output.print(drawn.iter().map(|Drawn { text, logprob, is_whole }| {
                (text, json!({"text": text, "logprob": logprob, "ended": is_whole, "seed": seed}))
            }))?;
        }
        if cut > 0 {
            tell(format!("warning: {cut} sentence(s) had not ended at --max-words {}", self.max_words));
        }
        Ok(())
    }
}
