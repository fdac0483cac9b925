//! Writes rows from this process as a run. The rows are partitioned into row groups by key, but not sorted.

use tempfile::TempPath;

use super::job::Job;
use crate::error::Result;

/// The number of keys sampled per Parquet row group, to choose the key boundaries between the row groups of a file.
const SAMPLES_PER_GROUP: usize = 16;
/// The most row groups in a Parquet file written for the cluster to sort, so that the search for a row's group stays in
/// the CPU cache.
const MAX_GROUPS: usize = 1 << 12;

pub(super) fn write_run(job: &Job, limbs: &[u64]) -> Result<TempPath> {
    let width = job.packing.width();
    let rows = limbs.len() / width;
    let wanted = rows.div_ceil(job.group_rows(rows)).min(MAX_GROUPS);
    let keys = || limbs.iter().step_by(width);
    let mut sample: Vec<u64> = keys().step_by(rows.div_ceil(wanted * SAMPLES_PER_GROUP)).copied().collect();
    sample.sort_unstable();
    let bounds: Vec<u64> = sample.into_iter().step_by(SAMPLES_PER_GROUP).skip(1).collect();

    let groups: Vec<u16> = keys().map(|key| bounds.partition_point(|bound| bound <= key) as u16).collect();
    let mut starts = vec![0; bounds.len() + 2];
    for &group in &groups {
        starts[usize::from(group) + 1] += width;
    }
    for group in 1..starts.len() {
        starts[group] += starts[group - 1];
    }
    let mut dealt = vec![0; limbs.len()];
    let mut next = starts.clone();
    for (row, &group) in limbs.chunks_exact(width).zip(&groups) {
        let next = &mut next[usize::from(group)];
        dealt[*next..][..width].iter_mut().zip(row).for_each(|(slot, &limb)| *slot = limb);
        *next += width;
    }

    job.cluster.write_file(job.schema(), |writer| {
        for group in starts.windows(2) {
            writer.write(&job.packing.to_batch(&dealt[group[0]..group[1]], job.schema())?)?;
            writer.flush()?;
        }
        Ok(())
    })
}
