use anyhow::Result;
use clap::{Args, ValueEnum};
use serde_json::json;

use crate::arguments::Source;
use crate::output::Output;

/// Print the most likely words after a context
#[derive(Args)]
pub(crate) struct Next {
    #[command(flatten)]
    source: Source,
    /// The words so far. Begin with <s> for the start of a sentence
    context: String,
    /// How many words to print
    #[arg(short, default_value_t = 10)]
    k: usize,
    /// What to rank by [default: probability if the store has an lm, else count]
    #[arg(long)]
    by: Option<Ranking>,
    #[command(flatten)]
    output: Output,
}

#[derive(Clone, Copy, ValueEnum)]
enum Ranking {
    /// The log10 probability in the lm, backoff included
    Probability,
    /// The count of the context followed by the word
    Count,
}

impl Next {
    pub(crate) fn run(self) -> Result<()> {
        let snapshot = self.source.open()?;
        match self.by.unwrap_or(if snapshot.lm().is_ok() { Ranking::Probability } else { Ranking::Count }) {
            Ranking::Probability => {
                let model = snapshot.lm()?;
                self.output.print(model.next_words(&model.state_after(&self.context), self.k).into_iter().map(
                    |(id, score)| {
                        let word = model.word(id);
                        (
                            format!("{word}\t{:.6}", score.logprob),
                            json!({"word": word, "logprob": score.logprob, "order": score.order}),
                        )
                    },
                ))
            }
            Ranking::Count => {
                let words = snapshot.counts()?.next_words(&self.context, self.k)?;
                self.output.print(
                    words
                        .into_iter()
                        .map(|(word, count)| (format!("{word}\t{count}"), json!({"word": word, "count": count}))),
                )
            }
        }
    }
}
