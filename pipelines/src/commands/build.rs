use anyhow::Result;
use clap::Args;

use crate::building::{self, BuildFlags};

/// Compile ARPA models, KenLM binaries, counts or text, and publish them as a new version
#[derive(Args)]
pub(crate) struct Build {
    #[command(flatten)]
    flags: BuildFlags,
}

impl Build {
    pub(crate) fn run(self) -> Result<()> {
        building::run(&self.flags, &building::JobSettings::default())
    }
}
