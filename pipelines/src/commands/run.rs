use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use gramstore_frontend::output::Output;

use crate::building::{self, JobSettings};
use crate::job::{self, Job};

/// Run a job file, and publish the result if it passes the job's gates
///
/// A run parses only the shards that have changed, and rebuilds each affected segment in full.
#[derive(Args)]
pub(crate) struct Run {
    /// The job file, in TOML. Its keys are the flags of the build command
    #[arg(required_unless_present = "schema")]
    job: Option<PathBuf>,
    /// Parse every shard and rebuild every segment, and publish even if nothing has changed
    #[arg(long)]
    force: bool,
    /// Publish without checking the gates
    #[arg(long)]
    no_gates: bool,
    /// Print the JSON Schema of a job file
    #[arg(long, exclusive = true)]
    schema: bool,
    #[command(flatten)]
    output: Output,
    /// Show no progress, only warnings
    #[arg(long, short)]
    quiet: bool,
}

impl Run {
    pub(crate) fn run(self) -> Result<()> {
        let Some(file) = self.job else {
            let schema = job::schema();
            return self.output.print([(format!("{schema:#}"), schema)]);
        };
        let (Job { mut flags, keep }, gates) = job::read(&file)?;
        flags.quiet |= self.quiet;
        flags.output.json |= self.output.json;
        // Every path of a job is relative to its file, also those in patterns and in SQL.
        let file = std::path::absolute(file)?;
        let folder = file.parent().unwrap_or(&file);
        std::env::set_current_dir(folder).with_context(|| folder.display().to_string())?;
        let settings = JobSettings {
            job: Some(file.display().to_string()),
            is_incremental: !self.force,
            gates: if self.no_gates { None } else { Some(gates) },
            keep,
        };
        building::run(&flags, &settings)
    }
}
