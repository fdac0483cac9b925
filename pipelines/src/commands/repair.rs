use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use gramstore_frontend::output::{Output, report};
use gramstore_manifest::{Repaired, Writer};
use serde_json::json;

/// Rebuild the manifest from the versions that are intact
#[derive(Args)]
pub(crate) struct Repair {
    /// The folder of the store
    store: PathBuf,
    #[command(flatten)]
    output: Output,
}

impl Repair {
    pub(crate) fn run(self) -> Result<()> {
        let Repaired { versions, damaged, current, runs_lost_to } = Writer::repair(&self.store)?;
        for (version, cause) in &damaged {
            report(format!("warning: dropped version {version}: {cause}"));
        }
        if let Some(damage) = &runs_lost_to {
            report(format!("warning: the record of runs is lost, as the manifest was damaged: {damage}"));
        }
        let dropped: Vec<u64> = damaged.iter().map(|&(version, _)| version).collect();
        let text = format!("rebuilt the manifest with {} version(s); version {current} is current", versions.len());
        let mut json = json!({"versions": versions, "dropped": dropped, "current": current});
        if runs_lost_to.is_some() {
            json["runs_lost"] = true.into();
        }
        self.output.print([(text, json)])
    }
}
