//! An external sort of rows of word ids, each with a 64-bit value.
//!
//! A row is a few `u64`, its *limbs*: the ids packed from the top bit down, so that comparing the integers compares
//! the n-grams, and then the value. Rows with equal ids are combined.

mod blocks;
mod cluster;
mod columns;
mod in_memory;
mod merge;
mod packing;
mod run;
mod sorted;
mod sorter;

pub(crate) use cluster::{Cluster, ValueKind};
pub(crate) use in_memory::Combine;
pub(crate) use packing::Packing;
pub(crate) use sorted::{CHUNK_ROWS, Sorted, chunks};
pub(crate) use sorter::{Sort, Sorter};
