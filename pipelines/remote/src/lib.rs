//! Object storage: inputs from it, and stores to and from it.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

#![forbid(unsafe_code)]

mod failure;
mod hollow;
mod mirror;
mod moved;
mod patience;
mod place;
mod prune;
mod pull;
mod push;
mod s3;
mod secrets;
mod switch;
mod transfer;
mod versions;

pub use mirror::{Fetching, Mirrored, check_is_local, is_url, mirror};
pub use moved::Moved;
pub use place::Place;
pub use prune::remove_unkept;
pub use pull::{pull, with_published};
pub use push::{ReadBack, push};
pub use secrets::without_secrets;
pub use versions::described;
