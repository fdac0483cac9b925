//! What is served, and within which limits.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use gramstore_reader::{Snapshot, Store};

use crate::hosts::AllowedHost;

/// What one request may take.
#[derive(Clone, Copy)]
pub struct Limits {
    /// In bytes.
    pub body: usize,
    /// Queries.
    pub batch: usize,
    /// Listed entries, over all its queries.
    pub results: usize,
    pub time: Duration,
}

pub enum Served {
    /// The published version, which is looked up this often.
    Followed(Store, Duration),
    Pinned(Arc<Snapshot>),
}

impl Served {
    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        match self {
            Self::Followed(store, _) => store.snapshot(),
            Self::Pinned(snapshot) => snapshot.clone(),
        }
    }
}

pub struct Service {
    pub store: PathBuf,
    pub served: Served,
    pub token: Option<String>,
    /// With none, any `Host` is served.
    pub hosts: Vec<AllowedHost>,
    pub limits: Limits,
    /// How many large requests are worked on at a time.
    pub threads: usize,
}
