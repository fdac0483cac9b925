//! The formats of gramstore's segments: a store's memory-mapped files of a model, counts, contexts or vectors. Each
//! module owns one byte layout, for writing and for reading.
//!
//! Each group of modules uses only the groups above it:
//!
//! | modules | role |
//! | --- | --- |
//! | `cpu`, [`scratch`], [`mod@file`] | SIMD dispatch and hashing; working memory and cancellation; the segment container |
//! | [`text`] | tokenization and normalisation |
//! | [`plain`] | the uncompressed trie that every builder reads |
//! | `succinct` | integer sequences, perfect hashing, the Elias-Fano trie and the vocabulary |
//! | [`relatedness`] | what `contexts` and `vectors` share |
//! | [`lm`], [`counts`], [`contexts`], [`vectors`] | one for each kind of segment; none imports another |
//!
//! This crate is internal, and changes without notice. Programs use `gramstore-reader`, which
//! re-exports the types that are stable. What only the other gramstore crates may do with those types is in
//! traits, such as [`file::OpenSegment`] and [`lm::InspectModel`], which the reader does not re-export.

#![allow(
    rustdoc::private_intra_doc_links,
    reason = "the tables of byte layouts link to the types that own their parts"
)]

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("gramstore maps its files in place, which needs a 64-bit little-endian target");

pub mod contexts;
pub mod counts;
mod cpu;
mod error;
pub mod file;
pub mod lm;
pub mod options;
pub mod plain;
pub mod relatedness;
mod scoring;
pub mod scratch;
mod succinct;
#[cfg(test)]
mod testing;
pub mod text;
mod top;
pub mod vectors;

pub use cpu::prefetch_item;
pub use cpu::width::width_of;
pub use error::{BuildError, FormatError, NotListable};
pub use scratch::CancellationToken;
pub use succinct::vocabulary::{Lexicon, MAX_WORDS, Words};
