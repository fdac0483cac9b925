//! From models to a model: mixing them, holding one to some words, and pruning it to a size. Each result is normalized.

mod mix;
mod shrink;
mod stationary;
mod tune;
mod weighed;

pub(crate) use mix::mix;
pub(crate) use shrink::shrink;
pub(crate) use tune::{Strangers, Tuned, tune};
pub(crate) use weighed::{Weighed, keep_words};
