//! Object storage: inputs from it, and stores to and from it.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

mod mirror;
mod moved;
mod place;
mod pull;
mod push;
mod secrets;
mod transfer;

pub use mirror::{check_is_local, is_url, mirror};
pub use moved::Moved;
pub use place::Place;
pub use pull::{published, pull};
pub use push::{ReadBack, push};
pub use secrets::without_secrets;
