//! Sorting and summing rows of word ids on a cluster.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, RecordBatch, UInt32Array};
use gramstore_schemas::tables;
use gramstore_segments::scratch::Scratch;

use super::files::{Derived, Shared, TableWriter};
use super::queries::{Cluster, for_positions};
use crate::error::Result;
use crate::sort::packing::Packing;
use crate::sort::runs::Combine;
use crate::sort::sorted::Sorted;
use crate::stage::{Dictionary, Table};

/// The sum of the column `count`, or null if it overflows 64 bits.
pub(crate) const SUM: &str = "TRY_CAST(sum(CAST(count AS DECIMAL(20, 0))) AS BIGINT UNSIGNED)";

/// What the 64-bit value of a row is.
#[derive(Clone, Copy)]
pub(crate) enum ValueKind {
    Count,
    Weights,
}

impl ValueKind {
    fn columns(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Weights => "logprob, backoff",
        }
    }
}

impl<'a> Cluster<'a> {
    /// The table of the final id `word` of each `id` in each staged part, which is its `source`.
    pub(crate) fn add_ids(self, dictionary: &Dictionary) -> Result<Shared<'a>> {
        let mut writer = self.writer("ids", tables::final_ids());
        for ((_, final_ids), source) in dictionary.parts.iter().zip(0..) {
            let len = final_ids.len();
            let columns = [UInt32Array::from_value(source, len), (0..len as u32).collect(), final_ids.to_vec().into()];
            let columns = columns.map(|column| Arc::new(column) as ArrayRef);
            writer.write(&RecordBatch::try_new(writer.schema(), columns.into())?)?;
        }
        writer.finish()
    }
}

/// The rows of one sort, as they are gathered.
pub(crate) struct Offload<'a> {
    cluster: Cluster<'a>,
    packing: Packing,
    kind: ValueKind,
    pushed: TableWriter<'a>,
    /// Queries for more rows, each with the table that it needs.
    included: Vec<(String, Shared<'a>)>,
    rows: u64,
}

impl<'a> Offload<'a> {
    pub(crate) fn new(cluster: Cluster<'a>, packing: Packing, kind: ValueKind) -> Self {
        let schema = match kind {
            ValueKind::Count => tables::staged_counts(packing.order()),
            ValueKind::Weights => tables::staged_weights(packing.order()),
        };
        Self { cluster, packing, kind, pushed: cluster.writer("rows", schema), included: Vec::new(), rows: 0 }
    }

    pub(in crate::sort) fn push(&mut self, limbs: &[u64]) -> Result<()> {
        if limbs.is_empty() {
            return Ok(());
        }
        self.rows += (limbs.len() / self.packing.width()) as u64;
        self.pushed.write(&self.packing.unpack_batch(limbs, self.pushed.schema())?)
    }

    /// Adds the staged n-grams of this order, which the cluster gives their final ids.
    pub(crate) fn include_staged(&mut self, dictionary: &Dictionary, ids: &Shared) -> Result<()> {
        let order = self.packing.order();
        let table = Table::Grams(order);
        let filled = (0..).zip(&dictionary.parts).filter(|(_, (part, _))| part.rows(table) > 0);
        let files: Vec<_> = filled.map(|(number, (part, _))| (number, part.path(table))).collect();
        if files.is_empty() {
            return Ok(());
        }
        self.rows += dictionary.rows(table);
        let staged = self.cluster.add("staged", self.pushed.schema(), &files)?;
        let words = for_positions(order, ", ", |at| format!("m{at}.word AS w{at}"));
        let joins =
            for_positions(order, " ", |at| format!("JOIN {ids} m{at} ON m{at}.source = g.part AND m{at}.id = g.w{at}"));
        self.included.push((format!("SELECT {words}, {} FROM {staged} g {joins}", self.kind.columns()), staged));
        Ok(())
    }

    pub(in crate::sort) fn finish(self, scratch: &Scratch, combine: Combine) -> Result<Sorted> {
        if self.rows == 0 {
            return Sorted::empty(scratch, self.packing);
        }
        let words = for_positions(self.packing.order(), ", ", |at| format!("w{at}"));
        let mut sources: Vec<_> = self.included.iter().map(|(query, _)| query.clone()).collect();
        let has_pushed = !self.pushed.is_empty();
        let pushed = self.pushed.finish()?;
        if has_pushed {
            sources.push(format!("SELECT {words}, {} FROM {pushed}", self.kind.columns()));
        }
        self.cluster.checked(|| {
            let union = if sources.len() > 1 { Some(self.cluster.union("all_rows", &sources)?) } else { None };
            let rows = union.as_ref().map_or(sources[0].clone(), |union| format!("SELECT * FROM {union}"));
            let sorted = self.cluster.derive("sorted", &sorting_query(self.kind, &words, &rows))?;
            sorted.read_sorted(scratch, self.packing, combine, self.rows)
        })
    }
}

fn sorting_query(kind: ValueKind, words: &str, rows: &str) -> String {
    match kind {
        ValueKind::Count => {
            format!(
                "SELECT {words}, {SUM} AS count, count(*) AS merged FROM ({rows}) GROUP BY {words} ORDER BY {words}"
            )
        }
        // Weights that repeat are few, and are compared as they arrive.
        ValueKind::Weights => format!("SELECT * FROM ({rows}) ORDER BY {words}"),
    }
}

/// How many rows went into those of a batch: one each, or as many as its column `merged` says.
fn rows_merged_into(batch: &RecordBatch) -> u64 {
    match batch.column_by_name("merged") {
        Some(merged) => merged.as_primitive::<Int64Type>().values().iter().sum::<i64>() as u64,
        None => batch.num_rows() as u64,
    }
}

fn first_null(column: &dyn Array) -> Option<usize> {
    column.nulls().filter(|nulls| nulls.null_count() > 0)?.iter().position(|is_valid| !is_valid)
}

impl Derived<'_> {
    /// Rows of ids and then their values, in which a null is an overflow. They must be made from `sources` rows.
    pub(crate) fn read_sorted(
        &self,
        scratch: &Scratch,
        packing: Packing,
        combine: Combine,
        sources: u64,
    ) -> Result<Sorted> {
        let mut limbs = scratch.array::<u64>(self.rows as usize * packing.width())?;
        let mut filled = 0;
        let mut merged = 0;
        self.read(|batch| {
            let rows = &mut limbs[filled..][..batch.num_rows() * packing.width()];
            filled += rows.len();
            packing.pack_batch(batch, 0, |id| id, rows);
            if let Some(row) = first_null(batch.column(packing.order())) {
                return Err((combine.conflict)(packing.unpack(&rows[row * packing.width()..], &mut [0; _])));
            }
            merged += rows_merged_into(batch);
            Ok(())
        })?;
        self.accounts_for(merged, sources)?;
        Sorted::checked(limbs, packing, combine)?.ok_or_else(|| self.wrong("is not in order"))
    }
}
