//! From the user's paths to rows of words.
//!
//! `sources` finds the files and unwraps them. `formats` tells each one's format from a [`sample::Sample`], and gives
//! its [`parser::Parser`]. A shard is then cut into [`Chunk`]s of whole records, which any thread can parse into [`Rows`].

mod chunks;
mod formats;
mod header;
mod key;
mod lines;
mod numbers;
mod parser;
mod rows;
mod sample;
mod sentences;
mod shards;
mod small_text;
mod sources;

pub(crate) use chunks::{Chunk, Position};
pub(crate) use key::Key;
pub(crate) use parser::Content;
pub(crate) use rows::{Parsed, Rows, Sink, Tally};
pub(crate) use shards::{Member, Shard, Summary, find_shards};
pub(crate) use small_text::read_small_text;
pub(crate) use sources::digest;
pub use sources::open_text;
