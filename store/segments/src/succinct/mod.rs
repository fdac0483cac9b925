//! Compact data structures that several kinds of a store's memory-mapped files use: integer sequences, perfect hashing,
//! the Elias-Fano trie and the vocabulary.

pub(crate) mod bits;
pub(crate) mod fch;
pub(crate) mod keyed;
pub(crate) mod trie;
pub(crate) mod vocabulary;
