use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use gramstore_compiler::cleanup::Temporary;
use gramstore_compiler::{Folders, stage};
use gramstore_frontend::arguments::Threads;
use gramstore_frontend::flags::ReadingFlags;
use gramstore_frontend::memory;
use gramstore_frontend::output::Output;
use gramstore_frontend::progress::Reporter;
use gramstore_remote::DownloadMode;
use serde_json::json;
use tempfile::TempDir;

use crate::mirrored::mirror;

/// Parse shards into a folder, for a later build with --staged. Several machines may share the folder at once
#[derive(Args)]
pub(crate) struct Stage {
    /// The folder for the parsed shards, which is created if it does not exist
    folder: PathBuf,
    /// Files, folders, globs or s3:// URLs
    #[arg(required = true)]
    inputs: Vec<PathBuf>,
    /// The memory limit, such as 512M [default: half of what the process may use]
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
        let work = Temporary::new(|| work_folder_in(&self.folder).with_context(|| self.folder.display().to_string()))?;
        let reporter = Reporter::new(self.quiet);
        let downloads = work.path().join("downloads");
        let (inputs, mirror) = mirror(&self.inputs, &downloads, DownloadMode::Eager, &reporter)?;
        let folders = Folders {
            store: self.folder,
            output: work.path().to_owned(),
            temp: work.path().to_owned(),
            staged: None,
            mirror: Some(mirror),
        };
        let staged = stage(&inputs, &self.reading.reading(), memory::or_default(self.memory), &folders, &reporter)?;
        // The bar must leave the terminal before the result is printed.
        drop(reporter);
        let rows =
            staged.iter().map(|input| (format!("{}\t{}\t{}", input.name, input.rows, input.staged), json!(input)));
        self.output.print(rows)
    }
}

/// Creates a temporary folder inside a given folder, so that a finished shard can be moved into place by a rename.
fn work_folder_in(folder: &Path) -> io::Result<TempDir> {
    std::fs::create_dir_all(folder)?;
    TempDir::with_prefix_in(".unfinished-", folder)
}
