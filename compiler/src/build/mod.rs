//! The order of the steps, and the recipes by which a run leaves out those whose result it has.

mod compile;
mod plan;
mod segments;

pub use compile::{Compilation, Compiled, compile, stage};
pub use plan::{Built, Earlier};
