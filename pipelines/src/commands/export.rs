use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};
use gramstore_compiler::{export, grouped};
use gramstore_query::Queries;
use gramstore_reader::Options;
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_schemas::paths::StorePaths;
use serde_json::json;

use crate::arguments::Source;
use crate::output::{Output, tell};

/// Write the model or the counts back out
#[derive(Args)]
pub(crate) struct Export {
    #[command(flatten)]
    source: Source,
    /// The file, or for web1t a new folder; - is standard output
    path: PathBuf,
    /// The format to write
    #[arg(long, value_name = "FORMAT")]
    to: Target,
    #[command(flatten)]
    output: Output,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Target {
    /// The lm, with gzip if the name ends in .gz
    Arpa,
    /// The counts, in the folder layout of Web 1T
    Web1t,
    /// The counts, as the columns n, gram and count
    Parquet,
}

impl Export {
    pub(crate) fn run(self) -> Result<()> {
        let is_stdout = self.path.as_os_str() == "-";
        if is_stdout && self.to == Target::Web1t {
            bail!("web1t is a folder, so it cannot go to standard output");
        }
        if !is_stdout && StorePaths::new(&self.source.store).owns(&self.path) {
            bail!("{} is or would be a file of the store; write outside it", self.path.display());
        }
        // Damage must not pass into a file that has no checksums.
        let snapshot = self.source.open_with(Options::default().verify(true))?;
        let written = match self.to {
            Target::Arpa => export::arpa(snapshot.lm()?, &self.path)?,
            Target::Web1t => export::web1t(snapshot.counts()?, &self.path)?,
            Target::Parquet => export::parquet(snapshot.counts()?, &self.path)?,
        };
        let path = self.path.display().to_string();
        written.with_context(|| format!("cannot write {path}"))?;
        let segment = if self.to == Target::Arpa { SegmentKind::Lm } else { SegmentKind::Counts };
        let flags = Queries::of(&snapshot).text_rule(segment).flags().join(" ");
        if !flags.is_empty() {
            tell(format!(
                "warning: the export does not say that its text was built with {flags}; do that to its queries"
            ));
        }
        if is_stdout {
            return Ok(());
        }
        let by_order = match self.to {
            Target::Arpa => snapshot.lm()?.ngram_counts(),
            Target::Web1t | Target::Parquet => snapshot.counts()?.ngram_counts(),
        };
        let ngrams = by_order.iter().sum();
        let text = format!("wrote {} n-grams to {path}", grouped(ngrams));
        self.output.print([(text, json!({"path": path, "ngrams": ngrams}))])
    }
}
