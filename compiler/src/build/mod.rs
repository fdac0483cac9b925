//! The order of the steps, and the recipes by which a run leaves out those whose result it has.

mod compile;
mod finished;
mod limit;
mod lone;
mod mixture;
mod outlook;
mod plan;
mod segments;
mod sums;
mod train;
mod unspaced;

pub use compile::{Compilation, Compiled, compile, stage};
pub use lone::compile_model;
pub(crate) use lone::{Lone, read_lone, reopen};
pub use plan::{Built, Earlier};
pub use sums::{WorstSum, worst_sum};
pub use train::train;
