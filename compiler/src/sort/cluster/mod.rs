//! A sort as plain SQL for an [`Engine`](crate::Engine) to run. Each query is one task, and a step has many of them.
//!
//! 1. Rows become *runs*: Parquet files whose row groups each have a narrow range of keys. For staged shards the cluster does
//!    that, as it gives them their final ids. Other rows are written so here.
//! 2. The row groups' least keys tell where to cut all keys into ranges of like size.
//! 3. A query for each range sorts its rows, and reads only the row groups that have any.
//! 4. The sorted ranges are read side by side, and rows with the same ids are combined.
//!
//! Ballista neither shuffles by range nor writes a result in parallel, so the ranges are queries of their own.
//!
//! No result is trusted: after it loses an executor, Ballista 55 may count a task's output twice. So each step
//! accounts for the rows that went into it, and runs again if they do not add up.

mod job;
mod offload;
mod pushed;
mod ranges;
mod reading;
mod staged;
mod tables;

pub(crate) use job::ValueKind;
pub(super) use offload::Offload;
pub(crate) use tables::Cluster;
