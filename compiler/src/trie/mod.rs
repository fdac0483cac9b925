//! From staged rows to the *plain trie*: for each order, columns of last words, values and child pointers.
//!
//! Missing prefixes become blank entries. Every later step reads this one form.

mod arpa;
mod assemble;
mod load;
mod markers;
mod pointers;
mod prefixes;
mod prune;
mod unpack;
mod windows;

pub(crate) use arpa::{check_rows, finish_model, load_model, miscounted};
pub(crate) use assemble::Assembler;
pub(crate) use load::{TEXT_ORDER, load_counts};
pub(crate) use markers::warn_of_missing_markers;
pub(crate) use prune::{Kept, mark, prune_counts, restrict, restrict_counts, retain};
pub use unpack::warn_of_other_rules;
pub(crate) use unpack::{list, spell, unpack};
pub(crate) use windows::count_windows;
