//! An external sort of rows of word ids, each with a 64-bit value.
//!
//! A row is a few `u64`: the ids packed from the top bit down, so that comparing the integers compares
//! the n-grams, and then the value. Rows with equal ids are combined.

mod cluster;
mod columns;
mod merge;
mod packing;
mod runs;
mod sorted;
mod sorter;

pub(crate) use cluster::{Cluster, Derived, Offload, SUM, Shared, ValueKind, for_positions};
pub(crate) use packing::Packing;
pub(crate) use runs::Combine;
pub(crate) use sorted::Sorted;
pub(crate) use sorter::Sorter;
