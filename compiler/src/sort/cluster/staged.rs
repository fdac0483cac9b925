//! The queries that make runs of staged n-grams. Each takes a few parts, and joins them with the final ids of those alone.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array, UInt64Array};
use gramstore_schemas::tables;
use rayon::prelude::*;

use super::job::{Job, ValueKind};
use super::tables::ClusterTable;
use crate::error::Result;
use crate::sort::packing::Packing;
use crate::stage::{Dictionary, Part, Table};

/// The most word ids that one cluster task maps when it takes several parts of the parsed input. The task holds the id
/// map in memory once per word of an n-gram.
const MAX_IDS: usize = 1 << 23;

/// A SQL query that maps the local word ids of parsed n-grams to the merged vocabulary, with the cluster tables that
/// must stay alive until it has run.
pub(super) struct Mapping<'a> {
    pub(super) query: String,
    _tables: [ClusterTable<'a>; 2],
}

/// A part of the parsed input, and the id in the merged vocabulary for each of its local word ids.
type Member<'p> = (&'p Part, &'p [u32]);

pub(super) fn mappings<'a>(job: &Job<'a>, dictionary: &Dictionary) -> Result<Vec<Mapping<'a>>> {
    let table = Table::Grams(job.packing.order());
    let task_rows = dictionary.rows(table).div_ceil(job.tasks as u64);
    let mut groups: Vec<Vec<Member>> = Vec::new();
    for (part, final_ids) in dictionary.parts.iter().filter(|(part, _)| part.rows(table) > 0) {
        let has_room = |group: &&mut Vec<Member>| {
            let rows = group.iter().map(|(part, _)| part.rows(table)).sum::<u64>() + part.rows(table) / 2;
            rows <= task_rows && group.iter().map(|(_, ids)| ids.len()).sum::<usize>() + final_ids.len() <= MAX_IDS
        };
        match groups.last_mut().filter(has_room) {
            Some(group) => group.push((part, final_ids)),
            None => groups.push(vec![(part, final_ids)]),
        }
    }
    groups.par_iter().map(|group| mapping(job, group)).collect()
}

/// Builds the SQL query that maps the local word ids in a group of parsed parts to the merged vocabulary. The parts' id
/// maps are concatenated in one table, and each staged file's number is the offset of its map.
fn mapping<'a>(job: &Job<'a>, group: &[Member]) -> Result<Mapping<'a>> {
    let order = job.packing.order();
    let mut files = Vec::new();
    let written = job.cluster.write_file(tables::final_ids(), |writer| {
        let mut first = 0;
        for &(part, final_ids) in group {
            files.push((first, part.path(Table::Grams(order))));
            let end = first + final_ids.len() as u32;
            let columns: Vec<ArrayRef> = vec![
                Arc::new(UInt32Array::from_iter_values(first..end)),
                Arc::new(UInt64Array::from_iter_values(final_ids.iter().map(|&id| id.into()))),
            ];
            writer.write(&RecordBatch::try_new(tables::final_ids(), columns)?)?;
            first = end;
        }
        Ok(())
    })?;
    let ids = job.cluster.add_written("ids", tables::final_ids(), &[written])?;
    let schema = match job.kind {
        ValueKind::Count => tables::staged_counts(order),
        ValueKind::Weights => tables::staged_weights(order),
    };
    let staged = job.cluster.add("staged", schema, &files)?;

    // A join holds its left side in memory.
    let join = |inner: String, at: usize| format!("({ids} m{at} JOIN {inner} ON m{at}.id = g.w{at} + g.part)");
    let joins = (1..=order).fold(format!("{staged} g"), join);
    let keys = Vec::from_iter((0..job.packing.key_limbs()).map(|limb| key_limb(&job.packing, limb))).join(", ");
    let query = format!("SELECT {keys}, {} FROM {joins} ORDER BY k1", job.value_columns());
    Ok(Mapping { query, _tables: [ids, staged] })
}

/// Returns the SQL expression that packs word ids into `u64` number `limb` of the sort key, matching [`Packing::pack`].
fn key_limb(packing: &Packing, limb: usize) -> String {
    let shifted = |index: usize| {
        let (first_limb, shift) = packing.place(index);
        let (operator, by) = match limb.checked_sub(first_limb)? {
            0 if shift >= 64 => ("<<", shift - 64),
            0 => (">>", 64 - shift),
            1 if shift < 64 => ("<<", shift),
            _ => return None,
        };
        Some(format!("(m{}.word {operator} CAST({by} AS BIGINT UNSIGNED))", index + 1))
    };
    format!("{} AS k{}", Vec::from_iter((0..packing.order()).filter_map(shifted)).join(" | "), limb + 1)
}
