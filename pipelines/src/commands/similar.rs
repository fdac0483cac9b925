use anyhow::Result;
use clap::Args;
use gramstore_frontend::arguments::Queried;
use gramstore_frontend::output::{Output, quoted, report};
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
    /// Leave out words with a lower count [default: leave out words rarer than one in a million tokens]
    #[arg(long, value_name = "N")]
    min_count: Option<u64>,
    #[command(flatten)]
    output: Output,
}

impl Similar {
    pub(crate) fn run(self) -> Result<()> {
        let snapshot = self.source.open()?;
        let queries = Queries::new(&snapshot);
        let similar = queries.similar(&self.phrase, self.k, self.min_count)?;
        if !similar.unknown.is_empty() {
            let unknown: Vec<_> = similar.unknown.iter().map(|word| quoted(word)).collect();
            report(format!("warning: there is no vector for {}", unknown.join(", ")));
        } else if similar.words.is_empty() && queries.similar(&self.phrase, 1, Some(1))?.words.is_empty() {
            report(format!("warning: {} has only stop words and marks, which have no vectors", quoted(&self.phrase)));
        }
        let line = |(word, score)| (format!("{word}\t{score:.6}"), json!({"word": word, "score": score}));
        self.output.print(similar.words.into_iter().map(line))
    }
}
