use anyhow::{Context, Result};
use clap::Args;
use gramstore_compiler::grouped;
use gramstore_frontend::arguments::Source;
use gramstore_frontend::output::{Output, report};
use gramstore_remote::{ReadBack, Remote, TransferSummary};
use gramstore_schemas::paths::StorePaths;
use serde_json::{Value, json};

/// Publish a version in object storage, uploading only the segments that are missing there
#[derive(Args)]
pub(crate) struct Push {
    #[command(flatten)]
    source: Source,
    /// s3://BUCKET/FOLDER, or a folder. Credentials come from the usual AWS_ variables
    url: String,
    /// Also verify the segments that are already at the destination, and upload the damaged ones again
    #[arg(long)]
    verify: bool,
    /// After the push, keep only the latest N versions and the published one at the destination. No other push may run
    /// at the same time [default: remove nothing]
    #[arg(long, value_name = "N")]
    keep: Option<usize>,
    #[command(flatten)]
    output: Output,
}

impl Push {
    pub(crate) fn run(self) -> Result<()> {
        let help = "gramstore build publishes a model in a store, which can be pushed";
        anyhow::ensure!(
            !self.source.is_standalone_model(),
            "{} is not a store\n  help: {help}",
            self.source.store.display()
        );
        let snapshot = self.source.open()?;
        let place = Remote::open(&self.url)?;
        // A store with a manifest would no longer agree with it.
        let lock = place.local_path("").map(|folder| StorePaths::new(folder).writer_lock());
        let is_store = lock.map_or(Ok(false), |lock| lock.try_exists()).with_context(|| self.url.clone())?;
        anyhow::ensure!(!is_store, "{} is a store of its own\n  help: use gramstore pull to update that", self.url);
        let store = StorePaths::new(&self.source.store);
        let read_back = if self.verify { ReadBack::All } else { ReadBack::Unpublished };
        let moved = gramstore_remote::push(&store, &snapshot, &place, read_back, &|note| report(note))?;
        let (text, mut json) = transfer_output("pushed", &moved);
        if let Some(keep) = self.keep {
            json["removed"] = remove_old_versions(&place, keep).into();
        }
        self.output.print([(text, json)])
    }
}

/// Removes old store versions from the remote, and returns their numbers. A failure is only a warning, because the push
/// has already succeeded.
fn remove_old_versions(place: &Remote, keep: usize) -> Vec<u64> {
    let removed = gramstore_remote::prune_versions(place, keep).unwrap_or_else(|error| {
        report(format!("warning: not all old versions were removed: {error:#}"));
        Vec::new()
    });
    for version in &removed {
        report(format!("removed version {version}"));
    }
    removed
}

pub(super) fn transfer_output(verb: &str, moved: &TransferSummary) -> (String, Value) {
    let TransferSummary { version, has_switched, segments, bytes } = *moved;
    let text = match has_switched || segments > 0 {
        true => format!("{verb} version {version}: {segments} segment(s), {} bytes", grouped(bytes)),
        false => format!("the copy is up to date at version {version}"),
    };
    (text, json!({"version": version, "switched": has_switched, "segments": segments, "bytes": bytes}))
}
