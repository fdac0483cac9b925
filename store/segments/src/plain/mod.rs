//! The uncompressed trie that the compiler assembles and the builder of each of a store's segment files reads.

pub mod grams;
pub mod indexes;
pub mod links;
