use anyhow::Result;
use clap::Args;
use gramstore_programs::arguments::Queried;
use gramstore_programs::output::{Output, tell};
use gramstore_query::{DEFAULT_K, Queries};
use serde_json::json;

/// Print the words that are nearest in meaning to a word or a phrase
#[derive(Args)]
pub(crate) struct Similar {
    #[command(flatten)]
    source: Queried,
    /// A word, or several in quotes
    phrase: String,
    /// How many words to print
    #[arg(short, default_value_t = DEFAULT_K)]
    k: usize,
    /// Leave out words with a lower count [default: those that are rarer than one in a million tokens]
    #[arg(long, value_name = "N")]
    min_count: Option<u64>,
    #[command(flatten)]
    output: Output,
}

impl Similar {
    pub(crate) fn run(self) -> Result<()> {
        let snapshot = self.source.open()?;
        let similar = Queries::of(&snapshot).similar(&self.phrase, self.k, self.min_count)?;
        if !similar.unknown.is_empty() {
            let quoted: Vec<_> = similar.unknown.iter().map(|word| format!("{word:?}")).collect();
            tell(format!("warning: there is no vector for {}", quoted.join(", ")));
        } else if similar.words.is_empty() && self.k > 0 {
            let or_else = if self.min_count.is_some() { ", or no other word reaches --min-count" } else { "" };
            tell(format!("warning: {:?} has only stop words and marks, which have no vectors{or_else}", self.phrase));
        }
        let line = |(word, score)| (format!("{word}\t{score:.6}"), json!({"word": word, "score": score}));
        self.output.print(similar.words.into_iter().map(line))
    }
}
