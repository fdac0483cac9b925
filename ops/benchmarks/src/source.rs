//! The store that a measurement reads.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use gramstore_reader::{Loading, Options, Snapshot};

#[derive(Args)]
pub struct Source {
    store: PathBuf,
    /// Copy the segments into private huge pages, as kenlm_benchmark does with its model
    #[arg(long)]
    copy: bool,
}

impl Source {
    pub fn open(&self) -> Result<Arc<Snapshot>> {
        let loading = if self.copy { Loading::Copy } else { Loading::Preload };
        Ok(Options::default().loading(loading).open(&self.store)?.snapshot())
    }
}
