//! Reads KenLM's binary models (format version 5) in place, and writes them.
//!
//! | part       | content                                                            | module    |
//! |------------|--------------------------------------------------------------------|-----------|
//! | header     | the structure, and the number of n-grams of each order             | `header`  |
//! | word ids   | found by a 64-bit hash of the word. `<unk>` is 0                   | `words`   |
//! | n-grams    | hash tables, or a trie                                             | `probing`, `trie` |
//! | words      | their text in id order, each ended by NUL. A file may lack this    | `words`   |
//!
//! The file stores no offsets: `offsets` computes them from the header. Arbitrary data may follow the last part. In a
//! segment, the whole file is the section `kenlm.file`.
//!
//! Both structures look up an n-gram from its last word backwards, so every suffix of an n-gram is stored too. A suffix
//! that the model did not list has the probability that backing off gives it. A backoff of -0 marks an n-gram that is
//! not the prefix of a longer one, and so need not be kept in a state.

mod header;
mod offsets;
mod pointers;
mod probing;
mod scoring;
mod structure;
mod table;
mod trie;
mod words;
mod write;

use std::io;

pub use header::{Header, SIGNATURE};
pub(super) use probing::Probing;
pub(super) use scoring::Backward;
pub use structure::{Bins, Structure};
pub(super) use trie::Trie;
pub(super) use words::HashedWords;
pub use write::{Numbering, convert_weights, write_probing, write_trie};

use crate::error::FormatError;
use crate::file::Section;

pub(super) const SECTION: &str = "kenlm.file";

/// The backoff value, -0, that marks an n-gram with no backoff weight that is not the prefix of a longer n-gram.
const NO_EXTENSION_BACKOFF: f32 = -0.0;

/// Returns whether an n-gram with this backoff must be kept in a state, because it can change a later score.
#[inline(always)]
fn stays_in_history(backoff: f32) -> bool {
    backoff.to_bits() != NO_EXTENSION_BACKOFF.to_bits()
}

/// Reads a little-endian `u32` at any byte offset of the file.
#[inline(always)]
fn u32_at(file: &Section, byte: u64) -> u32 {
    u32::from_le_bytes(*file.window(byte))
}

#[inline(always)]
fn u64_at(file: &Section, byte: u64) -> u64 {
    u64::from_le_bytes(*file.window(byte))
}

#[inline(always)]
fn f32_at(file: &Section, byte: u64) -> f32 {
    f32::from_bits(u32_at(file, byte))
}

pub(super) fn damaged_listing() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the KenLM binary is damaged: its trie has missing or invalid n-grams")
}

fn truncated(expected: u64, file: &Section) -> FormatError {
    let found = file.len();
    FormatError::Damaged(format!("the KenLM binary is truncated: expected at least {expected} bytes, found {found}"))
}

fn ensure_len(file: &Section, min_len: u64) -> Result<(), FormatError> {
    if file.len() >= min_len { Ok(()) } else { Err(truncated(min_len, file)) }
}
