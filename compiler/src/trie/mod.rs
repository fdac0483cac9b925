//! From staged rows to the *plain trie*: for each order, columns of last words, values and child pointers.
//!
//! Missing prefixes become blank entries. Every later step reads this one form.

mod arpa;
mod assemble;
mod load;
mod prune;
mod windows;

pub(crate) use arpa::load_model;
pub(crate) use assemble::Assembler;
pub(crate) use load::{TEXT_ORDER, load_counts};
pub(crate) use prune::{Kept, mark, prune_counts, retain};
