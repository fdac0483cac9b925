use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use gramstore_compiler::cleanup;
use gramstore_frontend::arguments::seconds;
use gramstore_frontend::output::{Output, report};
use gramstore_manifest::Writer;
use gramstore_remote::{Remote, TransferSummary, fetch_descriptor, with_published};
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;

use super::push::transfer_output;
use crate::writing::AbortableWriter;

/// The longest pause between the retries of `pull --follow` when it keeps failing, for example on a damaged segment.
const MAX_RETRY_DELAY: Duration = Duration::from_secs(300);

/// Copy the published version from object storage, downloading only the segments that are missing locally
#[derive(Args)]
pub(crate) struct Pull {
    /// s3://BUCKET/FOLDER, or a folder. Credentials come from the usual AWS_ variables
    url: String,
    /// The folder of the store, which is created if it does not exist
    store: PathBuf,
    /// Pull this version instead of the published one
    #[arg(long, value_name = "VERSION", conflicts_with = "follow")]
    at: Option<u64>,
    /// Keep running, and pull each new version when it is published
    #[arg(long)]
    follow: bool,
    /// How often --follow checks for a new version
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds, requires = "follow")]
    poll: Duration,
    /// After a pull, remove all but this many of the latest versions [default: remove nothing]
    #[arg(long, value_name = "N")]
    keep: Option<usize>,
    #[command(flatten)]
    output: Output,
}

impl Pull {
    /// Downloads one version from remote storage and publishes it in the local store, which is locked only during this
    /// call.
    fn pull(&self, place: &Remote, descriptor: &Descriptor) -> Result<TransferSummary> {
        let writer = AbortableWriter::new(|| Writer::create(&self.store, "a pull"), || None)?;
        let moved =
            gramstore_remote::pull(place, descriptor, &StorePaths::new(&self.store), &writer, &|note| report(note))?;
        if let Some(keep) = self.keep {
            let removed = writer.remove_unkept(keep, None);
            if let Err(error) = removed {
                report(format!("warning: old versions were not removed: {error}"));
            }
        }
        Ok(moved)
    }

    /// Downloads the remote's published store version, or returns `None` if that is `last`, the version pulled most
    /// recently. Comparing with the local store's current version instead would undo a local rollback.
    fn pull_if_new(&self, place: &Remote, last: &mut Option<Descriptor>) -> Result<Option<TransferSummary>> {
        with_published(place, &|note| report(note), |descriptor| {
            if last.as_ref() == Some(&descriptor) {
                return Ok(None);
            }
            let moved = self.pull(place, &descriptor)?;
            *last = Some(descriptor);
            Ok(Some(moved))
        })
    }

    /// Polls remote storage for ever, and pulls each newly published version into the local store. Returns only if
    /// writing the output fails.
    fn follow(&self, place: &Remote) -> Result<()> {
        let mut pause = self.poll;
        let mut last = None;
        loop {
            match self.pull_if_new(place, &mut last) {
                Ok(None) => pause = self.poll,
                Ok(Some(moved)) => {
                    self.output.print([transfer_output("pulled", &moved)])?;
                    pause = self.poll;
                }
                Err(error) => {
                    // What a stop has caused is not worth a warning.
                    cleanup::block_if_exiting();
                    report(format!("warning: {error:#}"));
                    pause = (pause * 2).min(MAX_RETRY_DELAY.max(self.poll));
                }
            }
            std::thread::sleep(pause);
        }
    }

    pub(crate) fn run(self) -> Result<()> {
        gramstore_remote::check_is_local(&self.store)?;
        let place = Remote::open(&self.url)?;
        if self.follow {
            return self.follow(&place);
        }
        let moved = match self.at {
            Some(version) => self.pull(&place, &fetch_descriptor(&place, version)?)?,
            None => with_published(&place, &|note| report(note), |descriptor| self.pull(&place, &descriptor))?,
        };
        self.output.print([transfer_output("pulled", &moved)])
    }
}
