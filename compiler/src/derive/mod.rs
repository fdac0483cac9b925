//! Derives a model, the words before and after each word and bigram, or word vectors from a plain trie of counts, and
//! new models from existing ones.

mod adapt;
mod contexts;
mod estimate;
mod stems;
mod vectors;

pub(crate) use adapt::{OovPolicy, SummedModel, Tuned, keep_words, list_suffixes, mix, model_perplexity, shrink, tune};
pub(crate) use contexts::build_contexts;
pub use estimate::FALLBACK_DISCOUNTS;
pub(crate) use estimate::{Estimation, Lmplz, estimate};
pub(crate) use stems::{Stems, check_stop_list, read_stop_words};
pub(crate) use vectors::build_vectors;
