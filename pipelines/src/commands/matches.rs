use anyhow::Result;
use clap::Args;
use gramstore_frontend::arguments::Queried;
use gramstore_frontend::output::Output;
use gramstore_query::{Monitor, Queries};
use serde_json::json;

use crate::warnings::print_warnings;

/// Print the n-grams that match a pattern, the most frequent first
#[derive(Args)]
pub(crate) struct Match {
    #[command(flatten)]
    source: Queried,
    /// Words, with * for any one word, such as "the * of". \* is the word *
    pattern: String,
    /// The maximum number of n-grams to print [default: all]
    #[arg(short)]
    k: Option<usize>,
    /// Leave out n-grams with a lower count
    #[arg(long, value_name = "COUNT", default_value_t = 1)]
    min_count: u64,
    #[command(flatten)]
    output: Output,
}

impl Match {
    pub(crate) fn run(self) -> Result<()> {
        let snapshot = self.source.open()?;
        let monitor = Monitor::default();
        let counts = Queries::new(&snapshot).monitored(&monitor).counts()?;
        let grams = counts.matches(self.pattern.as_bytes(), self.k, self.min_count)?;
        print_warnings(monitor.take_warnings());
        let result = |(gram, count)| (format!("{gram}\t{count}"), json!({"gram": gram, "count": count}));
        self.output.print(grams.into_iter().map(result))
    }
}
