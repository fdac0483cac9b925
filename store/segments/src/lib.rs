//! The segment formats of gramstore. Each module owns one byte layout, for writing and for reading.
//!
//! This crate is internal, and changes without notice. Programs use `gramstore-reader`, which
//! re-exports the types that are stable. What only the other gramstore crates may do with those types is in
//! traits, such as [`file::OpenSegment`] and [`lm::InspectModel`], which the reader does not re-export.

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("gramstore maps its files in place, which needs a 64-bit little-endian target");

mod bits;
pub mod contexts;
pub mod counts;
mod cpu;
mod error;
mod fch;
pub mod file;
pub mod grams;
mod hashing;
pub mod indexes;
mod keyed;
pub mod links;
pub mod lm;
pub mod options;
pub mod scratch;
mod stop;
#[cfg(test)]
mod testing;
pub mod tokens;
mod top;
mod trie;
pub mod vectors;
mod vocabulary;
mod width;

pub use cpu::prefetch_item;
pub use error::{BuildError, FormatError, NotListable};
pub use stop::Stop;
pub use vocabulary::{Lexicon, MOST_WORDS, Words};
pub use width::width_of;
