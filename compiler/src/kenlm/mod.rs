//! What KenLM's programs `lmplz`, `build_binary` and `filter` do, by their rules and not by those of a build: a word is any
//! bytes, and `<S>` is not `<s>`.

mod binarize;
mod corpus;
mod filter;
mod lmplz;
mod outline;
mod printing;

pub use binarize::{Binarize, binarize, binarize_for_queries, binarize_with_words};
pub use filter::filter;
pub use lmplz::{Estimate, lmplz};
pub use outline::declared_counts;

pub use crate::derive::FALLBACK_DISCOUNTS;
pub use crate::export::push_number;
