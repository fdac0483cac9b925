use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use gramstore_manifest::{Repaired, Writer};
use serde_json::json;

use crate::output::{Output, tell};

/// Rebuild the manifest from the versions that are whole
#[derive(Args)]
pub(crate) struct Repair {
    /// The folder of the store
    store: PathBuf,
    #[command(flatten)]
    output: Output,
}

impl Repair {
    pub(crate) fn run(self) -> Result<()> {
        let Repaired { versions, damaged, current } = Writer::repair(&self.store)?;
        for (version, cause) in &damaged {
            tell(format!("warning: dropped version {version}: {cause}"));
        }
        let dropped: Vec<u64> = damaged.iter().map(|&(version, _)| version).collect();
        let text = format!("rebuilt the manifest with {} version(s); version {current} is current", versions.len());
        self.output.print([(text, json!({"versions": versions, "dropped": dropped, "current": current}))])
    }
}
