//! The service's configuration: what it serves, and its limits.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use gramstore_reader::{Snapshot, Store};

use crate::hosts::AllowedHost;

/// The limits on one request.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The maximum size of the body, in bytes.
    pub body: usize,
    /// The maximum number of queries.
    pub batch: usize,
    /// The maximum number of result entries, summed over all queries.
    pub results: usize,
    pub time: Duration,
}

pub enum Served {
    /// The store's published version, polled at the given interval.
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
    /// The accepted values of `Host`. If the list is empty, any host is accepted.
    pub hosts: Vec<AllowedHost>,
    pub limits: Limits,
    /// The maximum number of large requests processed at once.
    pub threads: usize,
}
