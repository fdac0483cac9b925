//! Sorts the rows of runs, a range of keys in each task.

use gramstore_segments::scratch::Scratch;

use super::job::Job;
use super::reading::Reader;
use super::tables::ClusterTable;
use crate::engine::RowGroup;
use crate::error::Result;
use crate::sort::in_memory::Combine;
use crate::sort::sorted::Sorted;

/// The target number of Parquet row groups in the cluster's sorted output for each local thread that reads it back.
const GROUPS_PER_THREAD: usize = 4;
const MIN_GROUP_ROWS: usize = 1 << 6;
/// The most rows in an output row group, which a task holds in memory while writing it.
const MAX_GROUP_ROWS: usize = 1 << 22;

/// The keys that one cluster task sorts: those whose first `u64` is between the bounds `low` and `high`, both included.
#[derive(Clone, Copy, Debug, PartialEq)]
struct KeyRange {
    low: u64,
    high: u64,
}

/// Splits the whole key space into at most one range per cluster task, with similar numbers of rows.
fn cut(mut groups: Vec<RowGroup>, tasks: usize) -> Vec<KeyRange> {
    groups.sort_unstable_by_key(|group| group.min_key);
    let task_rows = groups.iter().map(|group| group.rows).sum::<u64>().div_ceil(tasks as u64);
    let mut ranges = Vec::new();
    let mut low = 0;
    let mut rows = 0;
    for group in groups {
        if rows >= task_rows * (ranges.len() as u64 + 1) && group.min_key > low {
            ranges.push(KeyRange { low, high: group.min_key - 1 });
            low = group.min_key;
        }
        rows += group.rows;
    }
    ranges.push(KeyRange { low, high: u64::MAX });
    ranges
}

/// Sorts the cluster table `runs` with one SQL query per key range, checks that the result has the expected number of
/// rows, and reads it back.
pub(super) fn sort(job: &Job, runs: &ClusterTable, rows: u64, scratch: &Scratch, combine: Combine) -> Result<Sorted> {
    let ranges = cut(runs.row_groups()?, job.tasks);
    let (keys, values) = (job.key_columns(), job.value_columns());
    let query = |KeyRange { low, high }: &KeyRange| {
        let [low, high] = [low, high].map(|key| format!("CAST({key} AS BIGINT UNSIGNED)"));
        format!("SELECT {keys}, {values} FROM {runs} WHERE k1 BETWEEN {low} AND {high} ORDER BY {keys}")
    };
    let group_rows = rows as usize / (GROUPS_PER_THREAD * rayon::current_num_threads());
    let queries: Vec<String> = ranges.iter().map(query).collect();
    let sorted = job.cluster.derive("sorted", &queries, group_rows.clamp(MIN_GROUP_ROWS, MAX_GROUP_ROWS))?;
    sorted.check_row_count(rows)?;
    Reader { sorted: &sorted, packing: job.packing, combine, scratch }.read()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_have_like_shares_and_never_cut_one_key() {
        let ranges = |keys: &[u64], tasks| {
            let groups = keys.iter().map(|&min_key| RowGroup { min_key, rows: 10 }).collect();
            Vec::from_iter(cut(groups, tasks).iter().map(|range| (range.low, range.high)))
        };
        assert_eq!(ranges(&[50, 10, 30, 20, 60, 40], 3), [(0, 29), (30, 49), (50, u64::MAX)]);
        assert_eq!(ranges(&[0, 0, 0, 7, 7, 7], 6), [(0, 6), (7, u64::MAX)]);
        assert_eq!(ranges(&[], 4), [(0, u64::MAX)]);
    }
}
