//! The steps of a build that grow with the corpus, as plain SQL over word ids for an [`Engine`] to run.
//!
//! No query has a `UNION`: Ballista 55 never finishes a stage whose tasks take different branches of one.
//!
//! No result is trusted either: after it loses an executor, Ballista 55 may count a task's output twice. So each step
//! accounts for the rows that went into it, and runs again if they do not add up.
//!
//! Tables are Parquet. One of n-grams has the columns `w1` to `wN`, and then `count`, or `logprob` and `backoff`.

mod files;
mod offload;
mod queries;

pub(crate) use files::{Derived, Shared};
pub(crate) use offload::{Offload, SUM, ValueKind};
pub(crate) use queries::{Cluster, for_positions};
