//! Object storage: downloads remote inputs, and pushes and pulls the versions of a store.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

#![forbid(unsafe_code)]

mod failure;
mod lazy_download;
mod mirror;
mod prune;
mod pull;
mod push;
mod remote;
mod retry;
mod s3;
mod secrets;
mod summary;
mod switch;
mod transfer;
mod versions;

pub use mirror::{DownloadMode, InputMirror, check_is_local, is_url, mirror};
pub use prune::prune_versions;
pub use pull::{pull, with_published};
pub use push::{ReadBack, push};
pub use remote::Remote;
pub use secrets::without_secrets;
pub use summary::TransferSummary;
pub use versions::fetch_descriptor;
