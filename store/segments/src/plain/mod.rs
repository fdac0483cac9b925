//! The uncompressed trie that the compiler assembles and every segment builder reads.

pub mod grams;
pub mod indexes;
pub mod links;
