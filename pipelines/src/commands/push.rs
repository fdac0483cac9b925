use anyhow::Result;
use clap::Args;
use gramstore_compiler::grouped;
use gramstore_remote::{Moved, Place, ReadBack};
use gramstore_schemas::paths::StorePaths;
use serde_json::json;

use crate::arguments::Source;
use crate::output::{Output, tell};

/// Publish a version in object storage, sending only the segments that it lacks
#[derive(Args)]
pub(crate) struct Push {
    #[command(flatten)]
    source: Source,
    /// s3://BUCKET/FOLDER, or a folder. Credentials come from the usual AWS_ variables
    url: String,
    /// Also read back the segments that are published there already, and send those that are damaged
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    output: Output,
}

impl Push {
    pub(crate) fn run(self) -> Result<()> {
        let snapshot = self.source.open()?;
        let place = Place::open(&self.url)?;
        // A store with a manifest would no longer agree with it.
        let is_store = place.local_path("").is_some_and(|folder| StorePaths::new(folder).writer_lock().exists());
        anyhow::ensure!(!is_store, "{} is a store of its own\n  help: use gramstore pull to update that", self.url);
        let store = StorePaths::new(&self.source.store);
        let read_back = if self.verify { ReadBack::All } else { ReadBack::Unpublished };
        let moved = gramstore_remote::push(&store, &snapshot, &place, read_back, &|note| tell(note))?;
        report(self.output, "pushed", &moved)
    }
}

pub(super) fn report(output: Output, verb: &str, moved: &Moved) -> Result<()> {
    let Moved { version, has_switched, segments, bytes } = *moved;
    let text = match has_switched || segments > 0 {
        true => format!("{verb} version {version}: {segments} segment(s), {} bytes", grouped(bytes)),
        false => format!("the copy is up to date at version {version}"),
    };
    output.print([(text, json!({"version": version, "switched": has_switched, "segments": segments, "bytes": bytes}))])
}
