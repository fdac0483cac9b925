//! KenLM's binary models, in its format version 5: read where they lie, and written.
//!
//! | part       | content                                                            | module    |
//! |------------|--------------------------------------------------------------------|-----------|
//! | header     | the structure, and the number of n-grams of each order             | `header`  |
//! | word ids   | found by a 64-bit hash of the word. `<unk>` is 0                   | `words`   |
//! | n-grams    | hash tables, or a trie                                             | `probing`, `trie` |
//! | words      | their text in id order, each ended by NUL. A file may lack this    | `words`   |
//!
//! The file stores no offsets: `places` works them out. Anything may follow the last part. In a segment, the whole file is
//! the section `kenlm.file`.
//!
//! Both structures find an n-gram from its last word back, so each suffix of an n-gram is there too. One that the model
//! did not list has the probability that backing off gives it. A backoff of -0 says that the n-gram starts no longer one
//! and so need not stay in a state.

mod header;
mod places;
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
pub use write::{Numbering, complete, write_probing, write_trie};

use crate::error::FormatError;
use crate::file::Section;

pub(super) const SECTION: &str = "kenlm.file";

/// The backoff of an n-gram that no longer one starts with, unless it has a backoff of its own.
const ENDS_HISTORY: f32 = -0.0;

#[inline(always)]
fn stays_in_history(backoff: f32) -> bool {
    backoff.to_bits() != ENDS_HISTORY.to_bits()
}

/// The four bytes at any byte of the file.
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
    io::Error::new(
        io::ErrorKind::InvalidData,
        "the KenLM binary is damaged: its trie does not have the n-grams that it should",
    )
}

fn truncated(expected: u64, file: &Section) -> FormatError {
    let found = file.len();
    FormatError::Damaged(format!("the KenLM binary is truncated: expected at least {expected} bytes, found {found}"))
}

fn ensure_len(file: &Section, least: u64) -> Result<(), FormatError> {
    if file.len() >= least { Ok(()) } else { Err(truncated(least, file)) }
}
