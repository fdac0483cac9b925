use std::sync::LazyLock;

use anyhow::Result;
use clap::builder::PossibleValue;
use clap::{Args, ValueEnum};
use gramstore_frontend::arguments::Queried;
use gramstore_frontend::output::Output;
use gramstore_query::{Choice, DEFAULT_K, NextWords, Queries, Ranking};
use gramstore_reader::Score;
use serde_json::{Value, json};

/// Print the most likely words after a context
#[derive(Args)]
pub(crate) struct Next {
    #[command(flatten)]
    source: Queried,
    /// The preceding words. Begin with <s> for the start of a sentence
    context: String,
    /// How many words to print
    #[arg(short, default_value_t = DEFAULT_K)]
    k: usize,
    /// What to rank by [default: probability if the store has an lm, else count]
    #[arg(long)]
    by: Option<RankingFlag>,
    #[command(flatten)]
    output: Output,
}

/// A value of `gramstore next --by`: whether to rank next words by probability or by count. The wrapper supplies the
/// `--help` text.
#[derive(Clone, Copy)]
struct RankingFlag(Ranking);

impl ValueEnum for RankingFlag {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: LazyLock<Vec<RankingFlag>> =
            LazyLock::new(|| Ranking::ALL.iter().copied().map(RankingFlag).collect());
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let help = match self.0 {
            Ranking::Probability => "The log10 probability in the lm, backoff included",
            Ranking::Count => "The count of the context followed by the word",
        };
        Some(PossibleValue::new(self.0.name()).help(help))
    }
}

impl Next {
    pub(crate) fn run(self) -> Result<()> {
        let snapshot = self.source.open()?;
        let by = self.by.map(|flag| flag.0);
        match Queries::new(&snapshot).next_words(self.context.as_bytes(), by, self.k)? {
            NextWords::Probable(words) => self.output.print(words.into_iter().map(probable_word)),
            NextWords::Counted(words) => self.output.print(words.into_iter().map(counted_word)),
        }
    }
}

fn probable_word((word, score): (&str, Score)) -> (String, Value) {
    let text = format!("{word}\t{:.6}", score.logprob);
    (text, json!({"word": word, "logprob": score.logprob, "order": score.order}))
}

fn counted_word((word, count): (&str, u64)) -> (String, Value) {
    (format!("{word}\t{count}"), json!({"word": word, "count": count}))
}
