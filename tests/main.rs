//! End-to-end tests. Stores are built by the `gramstore` command, and read by it or by the reader library.

#![forbid(unsafe_code)]

mod builds;
mod input;
mod kenlm;
mod models;
mod queries;
mod repository;
mod service;
mod sql;
mod store;
mod support;
mod tokenization;
