use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use gramstore_compiler::{Folders, Progress, stage};
use serde_json::json;

use crate::arguments::Threads;
use crate::building::ReadingFlags;
use crate::memory;
use crate::output::Output;
use crate::progress::Reporter;

/// Parse shards into a folder, for a later build with --staged. Many machines may do so at once
#[derive(Args)]
pub(crate) struct Stage {
    /// The folder, which is created if need be
    folder: PathBuf,
    /// Files, folders, globs or s3:// URLs
    #[arg(required = true)]
    inputs: Vec<PathBuf>,
    /// The most memory to use, such as 512M [default: half of what the process may use]
    #[arg(long, value_name = "SIZE", value_parser = memory::parse)]
    memory: Option<usize>,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
    /// Show no progress, only warnings
    #[arg(long, short)]
    quiet: bool,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl Stage {
    pub(crate) fn run(self) -> Result<()> {
        gramstore_remote::check_is_local(&self.folder)?;
        self.threads.start()?;
        let work = std::fs::create_dir_all(&self.folder)
            .and_then(|()| tempfile::TempDir::with_prefix_in(".unfinished-", &self.folder));
        let (work, reporter) =
            (work.with_context(|| self.folder.display().to_string())?, Reporter::new(self.quiet, None));
        let (inputs, mirror) =
            gramstore_remote::mirror(&self.inputs, &work.path().join("downloads"), &|note| reporter.note(note))?;
        let (output, temp) = (work.path().to_owned(), work.path().to_owned());
        let folders = Folders { store: self.folder, output, temp, staged: None, mirror: Some(mirror) };
        let staged = stage(&inputs, &self.reading.reading(), memory::or_default(self.memory), &folders, &reporter)?;
        drop(reporter);
        self.output.print(
            staged.iter().map(|input| (format!("{}\t{}\t{}", input.name, input.rows, input.staged), json!(input))),
        )
    }
}
