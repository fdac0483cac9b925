//! From a plain trie of counts to something else: a model, or the contexts of phrases.

mod contexts;
mod estimate;

pub(crate) use contexts::{build_contexts, read_stop_words};
pub use estimate::FALLBACK_DISCOUNTS;
pub(crate) use estimate::{Lmplz, estimate};
