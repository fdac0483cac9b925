use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, Command};

/// Write a man page for each command
#[derive(Args)]
pub(crate) struct Manual {
    /// The folder for the pages, such as ~/.local/share/man/man1
    folder: PathBuf,
}

impl Manual {
    pub(crate) fn run(self, command: Command) -> Result<()> {
        let place = || self.folder.display().to_string();
        std::fs::create_dir_all(&self.folder).with_context(place)?;
        clap_mangen::generate_to(command, &self.folder).with_context(place)
    }
}
