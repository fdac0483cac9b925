//! Transforms existing models: mixes them, limits their vocabulary, or prunes them to a size. Each result is
//! normalized.

mod mix;
mod shrink;
mod stationary;
mod suffixes;
mod summed;
mod tune;

pub(crate) use mix::mix;
pub(crate) use shrink::shrink;
pub(crate) use suffixes::list_suffixes;
pub(crate) use summed::{SummedModel, keep_words};
pub(crate) use tune::{OovPolicy, Tuned, model_perplexity, tune};
