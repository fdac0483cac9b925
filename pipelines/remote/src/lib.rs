//! Object storage: inputs from it, and stores to and from it.
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

mod mirror;
mod place;
mod pull;
mod push;
mod secrets;
mod transfer;

pub use mirror::{check_is_local, is_url, mirror};
pub use place::Place;
pub use pull::{published, pull};
pub use push::push;
pub use secrets::without_secrets;

/// What a push or a pull did.
#[derive(Default)]
pub struct Moved {
    pub version: u64,
    /// Whether the other side had another version, or none.
    pub has_switched: bool,
    pub segments: usize,
    pub bytes: u64,
}
