//! The service's configuration: what it serves, and its limits.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use gramstore_reader::{Snapshot, Store};

use crate::hosts::AllowedHost;

/// The limits on the size and the duration of one HTTP request to the query service.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The maximum size of an HTTP request's body, in bytes.
    pub body: usize,
    /// The maximum number of queries, such as sentences to score, in one HTTP request.
    pub batch: usize,
    /// The maximum number of entries, such as next words or matching n-grams, that one HTTP request may ask for, summed
    /// over its queries.
    pub results: usize,
    pub time: Duration,
}

pub enum Served {
    /// Serve whichever version the store has published, and check for a new one at the given interval.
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
    /// The accepted values of a request's `Host` header. If the list is empty, any host is accepted.
    pub hosts: Vec<AllowedHost>,
    pub limits: Limits,
    /// The number of the HTTP service's worker threads, which is also the most large requests that it processes at
    /// once.
    pub threads: usize,
}
