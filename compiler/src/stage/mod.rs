//! Parses shards into staged Parquet.
//!
//! A reader thread cuts a shard into chunks. Parser threads take them from a bounded channel, and each sends Arrow
//! batches through another channel to its own Parquet writer. Each parser assigns its own word ids, so threads share
//! nothing. A parser starts a new part when its vocabulary outgrows its share of memory.

mod batches;
mod dictionary;
mod footprint;
mod interner;
mod part;
mod record;
mod rejects;
mod shard_cache;
mod stager;
mod union;
mod word_set;
mod worker;

pub(crate) use batches::Batches;
pub(crate) use dictionary::{Dictionary, score_from_logprob};
pub(crate) use footprint::Footprint;
pub(crate) use gramstore_schemas::staging::Table;
pub(crate) use interner::Interner;
pub(crate) use part::{Part, ids};
pub(crate) use record::{RELEASE, Staged, hash_of};
pub(crate) use rejects::{BadLineBudget, Rejects, gather_rejects};
pub(crate) use shard_cache::ShardCache;
pub(crate) use stager::Stager;
pub(crate) use word_set::WordSet;
pub(crate) use worker::parse_chunk;
