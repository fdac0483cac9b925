//! End-to-end tests. Stores are built by the `gramstore` command, and read by it or by the reader library.

mod archives;
mod cluster;
mod cluster_faults;
mod commands;
mod counts;
mod documents;
mod estimation;
mod faults;
mod formats;
mod imports;
mod impostors;
mod input;
mod job_files;
mod jobs;
mod lm;
mod naive;
mod refusals;
mod related;
mod service;
mod sql;
mod store;
mod support;
mod tables;
mod tokens;
mod tutorial;
