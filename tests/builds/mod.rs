//! Scheduled, large and distributed builds.

mod cluster;
mod cluster_faults;
mod job_files;
mod jobs;
mod large;
mod source_digest;
