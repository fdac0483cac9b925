//! The work of KenLM's programs `lmplz`, `build_binary` and `filter`. It follows KenLM's rules rather than a build's: a
//! word is any bytes, and `<S>` is not `<s>`.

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
