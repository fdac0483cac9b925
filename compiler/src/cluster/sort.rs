//! Sorting and summing rows of word ids on a cluster.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, RecordBatch, UInt32Array};
use gramstore_schemas::tables;
use gramstore_segments::scratch::Scratch;

use super::{Cluster, Derived, Shared, TableWriter, for_positions};
use crate::dictionary::Dictionary;
use crate::error::Result;
use crate::sort::{Combine, Packing, Sorted};
use crate::stage::Table;

/// The sum of the column `count`, or null if it overflows 64 bits.
pub(crate) const SUM: &str = "TRY_CAST(sum(CAST(count AS DECIMAL(20, 0))) AS BIGINT UNSIGNED)";

impl Cluster<'_> {
    /// The table of the final id `word` of each `id` in each staged part, which is its `source`.
    pub(crate) fn add_ids(&self, dictionary: &Dictionary) -> Result<Shared<'_>> {
        let mut writer = self.writer("ids", tables::final_ids());
        for ((_, final_ids), source) in dictionary.parts.iter().zip(0..) {
            let len = final_ids.len();
            let columns = [UInt32Array::from_value(source, len), (0..len as u32).collect(), final_ids.to_vec().into()];
            writer.write(&RecordBatch::try_new(
                writer.schema(),
                columns.map(|column| Arc::new(column) as ArrayRef).into(),
            )?)?;
        }
        writer.finish()
    }
}

/// The rows of one sort, as they are gathered.
pub(crate) struct Offload<'a> {
    cluster: &'a Cluster<'a>,
    packing: Packing,
    are_counts: bool,
    pushed: TableWriter<'a>,
    /// Queries for more rows, each with the table that it needs.
    included: Vec<(String, Shared<'a>)>,
    rows: u64,
    has_pushed: bool,
}

impl<'a> Offload<'a> {
    pub(crate) fn new(cluster: &'a Cluster<'a>, packing: Packing, are_counts: bool) -> Self {
        let schema = if are_counts { tables::staged_counts } else { tables::staged_weights }(packing.order());
        Self {
            cluster,
            packing,
            are_counts,
            pushed: cluster.writer("rows", schema),
            included: Vec::new(),
            rows: 0,
            has_pushed: false,
        }
    }

    fn values(&self) -> &'static str {
        if self.are_counts { "count" } else { "logprob, backoff" }
    }

    pub(crate) fn push(&mut self, limbs: &[u64]) -> Result<()> {
        self.rows += (limbs.len() / self.packing.width()) as u64;
        self.has_pushed |= !limbs.is_empty();
        if limbs.is_empty() {
            Ok(())
        } else {
            self.pushed.write(&self.packing.unpack_batch(limbs, self.pushed.schema())?)
        }
    }

    /// Adds the staged n-grams of this order, which the cluster gives their final ids.
    pub(crate) fn include_staged(&mut self, dictionary: &Dictionary, ids: &Shared) -> Result<()> {
        let (order, table) = (self.packing.order(), Table::Grams(self.packing.order()));
        let parts = (0..).zip(dictionary.parts.iter().map(|(part, _)| part)).filter(|(_, part)| part.rows(table) > 0);
        let files: Vec<_> = parts.clone().map(|(number, part)| (number, part.path(table))).collect();
        if files.is_empty() {
            return Ok(());
        }
        self.rows += parts.map(|(_, part)| part.rows(table)).sum::<u64>();
        let staged = self.cluster.add("staged", self.pushed.schema(), &files)?;
        let words = for_positions(order, ", ", |at| format!("m{at}.word AS w{at}"));
        let joins =
            for_positions(order, " ", |at| format!("JOIN {ids} m{at} ON m{at}.source = g.part AND m{at}.id = g.w{at}"));
        self.included.push((format!("SELECT {words}, {} FROM {staged} g {joins}", self.values()), staged));
        Ok(())
    }

    pub(crate) fn finish(self, scratch: &Scratch, combine: Combine) -> Result<Sorted> {
        let (words, values) = (for_positions(self.packing.order(), ", ", |at| format!("w{at}")), self.values());
        if self.rows == 0 {
            return Sorted::empty(scratch, self.packing);
        }
        let pushed = self.pushed.finish()?;
        let mut sources: Vec<_> = self.included.iter().map(|(query, _)| query.clone()).collect();
        sources.extend(self.has_pushed.then(|| format!("SELECT {words}, {values} FROM {pushed}")));
        self.cluster.checked(|| {
            let both = (sources.len() > 1).then(|| self.cluster.union("all_rows", &sources)).transpose()?;
            let rows = both.as_ref().map_or(sources[0].clone(), |both| format!("SELECT * FROM {both}"));
            // Weights that repeat are few, and are compared as they arrive.
            let query = match self.are_counts {
                true => format!(
                    "SELECT {words}, {SUM} AS count, count(*) AS merged FROM ({rows}) GROUP BY {words} ORDER BY {words}"
                ),
                false => format!("SELECT * FROM ({rows}) ORDER BY {words}"),
            };
            self.cluster.derive("sorted", &query)?.read_sorted(scratch, self.packing, combine, self.rows)
        })
    }
}

impl Derived<'_> {
    /// Rows of ids and then their values, in which a null is an overflow. They must be made from `sources` rows: each from
    /// one, or from as many as its column `merged` says.
    pub(crate) fn read_sorted(
        &self,
        scratch: &Scratch,
        packing: Packing,
        combine: Combine,
        sources: u64,
    ) -> Result<Sorted> {
        let (mut limbs, mut filled, mut merged) = (scratch.array::<u64>(self.rows as usize * packing.width())?, 0, 0);
        self.read(|batch| {
            let rows = &mut limbs[filled..][..batch.num_rows() * packing.width()];
            filled += rows.len();
            packing.pack_batch(batch, 0, |id| id, rows);
            let values = batch.column(packing.order());
            if let Some(row) =
                (0..batch.num_rows()).filter(|_| values.null_count() > 0).find(|&row| values.is_null(row))
            {
                return Err((combine.conflict)(packing.unpack(&rows[row * packing.width()..], &mut [0; _])));
            }
            let counts = batch.column_by_name("merged").map(|column| column.as_primitive::<Int64Type>().values());
            merged += counts.map_or(batch.num_rows() as u64, |counts| counts.iter().sum::<i64>() as u64);
            Ok(())
        })?;
        self.accounts_for(merged, sources)?;
        Sorted::checked(limbs, packing, combine)?.ok_or_else(|| self.wrong("is not in order"))
    }
}
