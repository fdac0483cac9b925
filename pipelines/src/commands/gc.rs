use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use gramstore_compiler::grouped;
use gramstore_frontend::output::Output;
use gramstore_manifest::Writer;
use serde_json::json;

/// Remove old versions, and all files that no kept version uses
#[derive(Args)]
pub(crate) struct Gc {
    /// The folder of the store
    store: PathBuf,
    /// How many of the latest versions to keep. The current one is always kept
    #[arg(long, value_name = "N", default_value_t = 3)]
    keep: usize,
    /// Print what would be removed, without removing anything
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    output: Output,
}

impl Gc {
    pub(crate) fn run(self) -> Result<()> {
        let collected = match self.dry_run {
            true => Writer::plan_collection(&self.store, self.keep)?,
            false => Writer::collect(&self.store, self.keep)?,
        };
        let verb = if self.dry_run { "would remove" } else { "removed" };
        let files: Vec<String> = collected.files.iter().map(|(path, _)| path.display().to_string()).collect();
        let bytes = collected.files.iter().map(|(_, bytes)| bytes).sum();
        let listed: String = files.iter().map(|file| format!("{verb} {file}\n")).collect();
        let text = format!("{listed}{verb} {} version(s) and {} bytes", collected.versions.len(), grouped(bytes));
        let json = json!({"dry_run": self.dry_run, "versions": collected.versions, "files": files, "bytes": bytes});
        self.output.print([(text, json)])
    }
}
