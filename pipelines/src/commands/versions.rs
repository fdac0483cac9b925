use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use gramstore_frontend::output::{Output, report};
use gramstore_manifest::{Error, History, has_manifest};
use gramstore_schemas::descriptor::Descriptor;
use serde_json::{Value, json};

/// List the versions: number, time, segments, bytes, and which is current
#[derive(Args)]
pub(crate) struct Versions {
    /// The folder of the store
    store: PathBuf,
    /// List only this version
    #[arg(long, value_name = "VERSION")]
    at: Option<u64>,
    #[command(flatten)]
    output: Output,
}

impl Versions {
    pub(crate) fn run(self) -> Result<()> {
        let mut history = match History::from_manifest(&self.store) {
            Err(error @ (Error::Manifest { .. } | Error::LaterRecord { .. } | Error::Io { .. })) => {
                if has_manifest(&self.store)? {
                    report(format!("warning: {error}"));
                }
                History::from_descriptors(&self.store)?
            }
            history => history?,
        };
        if let Some(version) = self.at {
            history.versions.retain(|descriptor| descriptor.version == version);
            anyhow::ensure!(!history.versions.is_empty(), "the store has no version {version}");
        }
        self.output.print(history.versions.iter().map(|descriptor| row(descriptor, history.current)))
    }
}

fn row(descriptor: &Descriptor, current: u64) -> (String, Value) {
    let Descriptor { version, created, .. } = descriptor;
    let is_current = *version == current;
    let segments: Vec<_> = descriptor.segments.keys().map(|kind| kind.name()).collect();
    let bytes: u64 = descriptor.segments.values().map(|segment| segment.bytes).sum();
    let mark = if is_current { "\tcurrent" } else { "" };
    let text = format!("{version}\t{created}\t{}\t{bytes}{mark}", segments.join(","));
    (text, json!({"version": version, "created": created, "segments": segments, "bytes": bytes, "current": is_current}))
}
