//! The parameters that all steps of one sort on a cluster share.

use arrow_schema::SchemaRef;
use gramstore_schemas::tables;

use super::tables::Cluster;
use crate::sort::packing::Packing;

/// The target number of Parquet row groups that a run file has for each task's key range. A range query wastes part of
/// one row group at each of its ends, in every run.
const GROUPS_PER_RANGE: usize = 8;
const MIN_GROUP_ROWS: usize = 1 << 6;
const MAX_GROUP_ROWS: usize = 1 << 16;

/// What the 64-bit value of an n-gram row in a sort holds: a count, or a log probability and a backoff.
#[derive(Clone, Copy)]
pub(crate) enum ValueKind {
    Count,
    Weights,
}

/// The parameters that all steps of one sort on a cluster share: the cluster, the row layout and the number of tasks.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub(super) cluster: Cluster<'a>,
    pub(super) packing: Packing,
    pub(super) kind: ValueKind,
    /// The number of parallel SQL queries into which each step of the cluster sort is split.
    pub(super) tasks: usize,
}

impl Job<'_> {
    /// Returns the Arrow schema of the cluster sort's input and output files: the key columns, then the count or
    /// weights.
    pub(super) fn schema(&self) -> SchemaRef {
        match self.kind {
            ValueKind::Count => tables::keyed_counts(self.packing.key_limbs()),
            ValueKind::Weights => tables::keyed_weights(self.packing.key_limbs()),
        }
    }

    pub(super) fn key_columns(&self) -> String {
        Vec::from_iter((1..=self.packing.key_limbs()).map(|limb| format!("k{limb}"))).join(", ")
    }

    pub(super) fn value_columns(&self) -> &'static str {
        match self.kind {
            ValueKind::Count => "count",
            ValueKind::Weights => "logprob, backoff",
        }
    }

    /// Returns the rows per Parquet row group for a run (one input file of a cluster sort) with the given number of
    /// rows.
    pub(super) fn group_rows(&self, run_rows: usize) -> usize {
        (run_rows / (GROUPS_PER_RANGE * self.tasks)).clamp(MIN_GROUP_ROWS, MAX_GROUP_ROWS)
    }
}
