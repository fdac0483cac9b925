//! From a plain trie of counts to something else: a model, or the contexts of phrases. And from models to a model.

mod adapt;
mod contexts;
mod estimate;

pub(crate) use adapt::{Strangers, Tuned, Weighed, keep_words, mix, shrink, tune};
pub(crate) use contexts::{build_contexts, read_stop_words};
pub use estimate::FALLBACK_DISCOUNTS;
pub(crate) use estimate::{Estimation, Lmplz, estimate};
