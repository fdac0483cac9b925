//! From models to a model: mixing them, holding one to some words, and pruning it to a size. Each result is normalized.

mod mix;
mod shrink;
mod stationary;
mod suffixes;
mod tune;
mod weighed;

pub(crate) use mix::mix;
pub(crate) use shrink::shrink;
pub(crate) use suffixes::list_suffixes;
pub(crate) use tune::{OovPolicy, Tuned, model_perplexity, tune};
pub(crate) use weighed::{Weighed, keep_words};
