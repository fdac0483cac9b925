use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use gramstore_frontend::output::Output;
use gramstore_manifest::Writer;
use serde_json::json;

/// Publish a kept version again. Later versions are not removed, so a rollback can be undone
#[derive(Args)]
pub(crate) struct Rollback {
    /// The folder of the store
    store: PathBuf,
    /// The version to publish [default: the one before the current]
    version: Option<u64>,
    #[command(flatten)]
    output: Output,
}

impl Rollback {
    pub(crate) fn run(self) -> Result<()> {
        let (from, to) = Writer::open(&self.store, "a rollback")?.rollback(self.version)?;
        let text = format!("version {to} is current, in place of version {from}");
        self.output.print([(text, json!({"from": from, "to": to}))])
    }
}
