//! Collects the rows of a sort that will run on a cluster.

use gramstore_segments::scratch::Scratch;
use tempfile::TempPath;

use super::job::{Job, ValueKind};
use super::staged::{Mapping, mappings};
use super::tables::{Cluster, ClusterTable};
use super::{pushed, ranges};
use crate::error::Result;
use crate::sort::in_memory::Combine;
use crate::sort::packing::Packing;
use crate::sort::sorted::Sorted;
use crate::stage::{Dictionary, Table};

/// The fewest rows that justify a separate SQL query in a sort on the cluster.
const MIN_TASK_ROWS: usize = 1 << 8;

pub(in crate::sort) struct Offload<'a> {
    job: Job<'a>,
    /// The temporary Parquet files of rows that this process wrote for the cluster to sort.
    pushed: Vec<TempPath>,
    mappings: Vec<Mapping<'a>>,
    rows: u64,
}

impl<'a> Offload<'a> {
    /// Starts a cluster sort of up to a given number of rows, which uses the fraction `share` of the cluster's tasks.
    pub(in crate::sort) fn new(
        cluster: Cluster<'a>,
        packing: Packing,
        kind: ValueKind,
        max_rows: usize,
        share: f64,
    ) -> Self {
        let tasks = ((cluster.tasks() as f64 * share).ceil() as usize).min(max_rows / MIN_TASK_ROWS).max(1);
        Self::from_job(Job { cluster, packing, kind, tasks })
    }

    fn from_job(job: Job<'a>) -> Self {
        Self { job, pushed: Vec::new(), mappings: Vec::new(), rows: 0 }
    }

    /// Returns an empty collector of rows for the same cluster sort, for another thread to fill. It is merged back with
    /// [`Self::absorb`].
    pub(in crate::sort) fn sibling(&self) -> Self {
        Self::from_job(self.job)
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

    /// Adds to the cluster sort all parsed input n-grams of the order being sorted. The cluster itself maps their word
    /// ids to the merged vocabulary.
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

    /// Returns one cluster table with all the rows to sort, as runs: Parquet files whose row groups each cover a narrow
    /// range of keys.
    fn into_runs(self) -> Result<ClusterTable<'a>> {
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
            runs.check_row_count(rows).map(|()| runs.table)
        })
    }
}
