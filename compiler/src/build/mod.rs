//! Runs the steps of a build in order, and skips those whose result is cached under the same recipe: a hash of the
//! inputs and options.

mod compile;
mod cost;
mod finished;
mod limit;
mod mixture;
mod plan;
mod segments;
mod standalone;
mod sums;
mod train;
mod unspaced;

pub use compile::{Compilation, Compiled, compile, stage};
pub use plan::{BuildCache, Built};
pub use standalone::compile_model;
pub(crate) use standalone::{StandaloneFile, read_standalone, reopen};
pub use sums::{WorstSum, worst_sum};
pub use train::train;
