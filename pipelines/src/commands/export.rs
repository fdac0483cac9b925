use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use gramstore_compiler::{export, grouped};
use gramstore_reader::Options;
use serde_json::json;

use crate::arguments::Source;
use crate::output::Output;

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
        anyhow::ensure!(
            !is_stdout || self.to != Target::Web1t,
            "web1t is a folder, so it cannot go to standard output"
        );
        // Damage must not pass into a file that has no checksums.
        let snapshot = self.source.open_with(Options::default().verify(true))?;
        let (written, ngrams) = match self.to {
            Target::Arpa => (export::arpa(snapshot.lm()?, &self.path)?, snapshot.lm()?.ngram_counts()),
            Target::Web1t => (export::web1t(snapshot.counts()?, &self.path)?, snapshot.counts()?.ngram_counts()),
            Target::Parquet => (export::parquet(snapshot.counts()?, &self.path)?, snapshot.counts()?.ngram_counts()),
        };
        let (path, ngrams) = (self.path.display().to_string(), ngrams.iter().sum());
        written.with_context(|| format!("cannot write {path}"))?;
        let report = (format!("wrote {} n-grams to {path}", grouped(ngrams)), json!({"path": path, "ngrams": ngrams}));
        self.output.print((!is_stdout).then_some(report))
    }
}
