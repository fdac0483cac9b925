//! The rows of one sort on a cluster, as they are gathered.

use arrow_schema::SchemaRef;
use gramstore_schemas::tables;
use gramstore_segments::scratch::Scratch;
use tempfile::TempPath;

use super::staged::{Mapping, mappings};
use super::tables::{Cluster, Shared};
use super::{pushed, ranges};
use crate::error::Result;
use crate::sort::in_memory::Combine;
use crate::sort::packing::Packing;
use crate::sort::sorted::Sorted;
use crate::stage::{Dictionary, Table};

/// Fewer rows are not worth a query.
const LEAST_TASK_ROWS: usize = 1 << 8;
/// A range reads a part of one row group in vain at each end, and of each run.
const GROUPS_PER_RANGE: usize = 8;
const LEAST_GROUP_ROWS: usize = 1 << 6;
const MOST_GROUP_ROWS: usize = 1 << 16;

/// What the 64-bit value of a row is.
#[derive(Clone, Copy)]
pub(crate) enum ValueKind {
    Count,
    Weights,
}

/// What the steps of one sort have in common.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub(super) cluster: Cluster<'a>,
    pub(super) packing: Packing,
    pub(super) kind: ValueKind,
    /// How many share each step.
    pub(super) tasks: usize,
}

impl Job<'_> {
    /// That of runs and of sorted ranges.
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

    /// The rows of a row group, in a run of so many.
    pub(super) fn group_rows(&self, run_rows: usize) -> usize {
        (run_rows / (GROUPS_PER_RANGE * self.tasks)).clamp(LEAST_GROUP_ROWS, MOST_GROUP_ROWS)
    }
}

pub(in crate::sort) struct Offload<'a> {
    job: Job<'a>,
    /// The runs that were written here.
    pushed: Vec<TempPath>,
    mappings: Vec<Mapping<'a>>,
    rows: u64,
}

impl<'a> Offload<'a> {
    /// For up to `most_rows` rows, with `share` of the cluster's tasks.
    pub(in crate::sort) fn new(
        cluster: Cluster<'a>,
        packing: Packing,
        kind: ValueKind,
        most_rows: usize,
        share: f64,
    ) -> Self {
        let tasks = ((cluster.tasks() as f64 * share).ceil() as usize).min(most_rows / LEAST_TASK_ROWS).max(1);
        Self::of(Job { cluster, packing, kind, tasks })
    }

    fn of(job: Job<'a>) -> Self {
        Self { job, pushed: Vec::new(), mappings: Vec::new(), rows: 0 }
    }

    /// One for another thread, to be [absorbed](Self::absorb).
    pub(in crate::sort) fn sibling(&self) -> Self {
        Self::of(self.job)
    }

    pub(in crate::sort) fn absorb(&mut self, mut sibling: Self) {
        self.pushed.append(&mut sibling.pushed);
        self.mappings.append(&mut sibling.mappings);
        self.rows += sibling.rows;
    }

    pub(in crate::sort) fn push(&mut self, limbs: &[u64]) -> Result<()> {
        if !limbs.is_empty() {
            self.rows += (limbs.len() / self.job.packing.width()) as u64;
            self.pushed.push(pushed::write_run(&self.job, limbs)?);
        }
        Ok(())
    }

    /// Adds the staged n-grams of this order, which the cluster gives their final ids.
    pub(in crate::sort) fn include_staged(&mut self, dictionary: &Dictionary) -> Result<()> {
        self.rows += dictionary.rows(Table::Grams(self.job.packing.order()));
        self.mappings.extend(mappings(&self.job, dictionary)?);
        Ok(())
    }

    pub(in crate::sort) fn finish(self, scratch: &Scratch, combine: Combine) -> Result<Sorted> {
        let Self { job, rows, .. } = self;
        if rows == 0 {
            return Ok(Sorted::new(job.packing, Vec::new()));
        }
        let runs = self.into_runs()?;
        job.cluster.checked(|| ranges::sort(&job, &runs, rows, scratch, combine))
    }

    /// One table of all rows.
    fn into_runs(self) -> Result<Shared<'a>> {
        let Self { job, pushed: files, mappings, rows } = self;
        let pushed = job.cluster.add_written("rows", job.schema(), &files)?;
        if mappings.is_empty() {
            return Ok(pushed);
        }
        let mut queries: Vec<String> = mappings.iter().map(|mapping| mapping.query.clone()).collect();
        let columns = format!("{}, {}", job.key_columns(), job.value_columns());
        queries.extend((0..files.len()).map(|file| format!("SELECT {columns} FROM {pushed} WHERE part = {file}")));
        job.cluster.checked(|| {
            let runs = job.cluster.derive("runs", &queries, job.group_rows(rows as usize / queries.len()))?;
            runs.accounts_for(rows).map(|()| runs.table)
        })
    }
}
