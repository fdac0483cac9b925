//! Partitions the n-grams of one order into *buckets* of adjacent lines, in one pass however little memory there is.
//!
//! A *batch* is as many consecutive n-grams as fit in one thread's memory, sorted by bucket. A bucket therefore
//! consists of one slice of each batch, and yields its n-grams in the order of the plain trie.

use std::io;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::format::{Entry, Format};
use super::placement::{Placement, WordHash};
use crate::lm::records::RecordEncoder;
use crate::plain::grams::{Level, Value, Weights};
use crate::scratch::{Array, Scratch};

/// The bytes of working memory that one n-gram needs while it is sorted by table position or placed in the table.
const ENTRY_BYTES: usize = 48;
const MIN_BATCH_LEN: usize = 1 << 10;
/// The maximum number of n-grams that one thread sorts at a time (a batch), so that positions among them fit in 32
/// bits.
const MAX_BATCH_LEN: usize = 1 << 31;
/// The number of n-grams up to which a bucket (a range of table lines that is filled at once) stays in the CPU cache.
const CACHED_ENTRIES: usize = 1 << 15;
/// The minimum number of n-grams to aim for in each contiguous read from a sorted batch, so that seeks do not dominate
/// disk reads. The table ranges (buckets) that are filled at once grow beyond [`CACHED_ENTRIES`] to reach it.
const MIN_SLICE_LEN: usize = 1 << 10;
const BUCKETS_PER_THREAD: usize = 16;
/// How many times, while one order's table is filled, the memory of the n-grams already placed is released.
const DISCARDS_PER_TABLE: usize = 16;
/// The number of n-grams whose prefixes (their parents in the input trie) are looked up together.
const PARENT_BLOCK_LEN: usize = 1 << 12;

/// The n-grams of one order, with their weights, as the uncompressed input trie holds them.
pub(super) struct Order {
    pub(super) level: Level,
    pub(super) weights: Array<Weights>,
    pub(super) is_top: bool,
}

impl Order {
    /// Returns the weights of this order's n-grams as the `line` layout stores them: the backoff is NaN for an n-gram
    /// that has no successors and a backoff of 0.
    pub(super) fn stored_weights(&self) -> impl ExactSizeIterator<Item = Weights> + Clone {
        self.stored_weights_in(0..self.weights.len())
    }

    /// Returns the weights of the n-grams with indexes `nodes` as the `line` layout stores them: the backoff is NaN for
    /// an n-gram that has no successors and a backoff of 0.
    fn stored_weights_in(&self, nodes: Range<usize>) -> impl ExactSizeIterator<Item = Weights> + Clone {
        let children = self.level.children.view();
        self.weights[nodes.clone()].iter().zip(nodes).map(move |(&weights, node)| {
            let has_children = !children.is_empty() && !children.span(node).is_empty();
            let is_state = has_children | (weights.backoff != 0.0);
            Weights { backoff: if is_state { weights.backoff } else { f32::NAN }, ..weights }
        })
    }
}

/// The hash of an n-gram, which selects its 64-byte table line, and its priority when n-grams compete for room there.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Node {
    pub(super) hash: u32,
    /// The joint log10 probability of the whole n-gram, which estimates how often it will be queried.
    pub(super) priority: f32,
}

impl Node {
    /// Returns what an n-gram's last word adds to the joint log10 probability that ranks it for a table slot: its
    /// conditional log10 probability, or 0 if it has none.
    pub(super) fn priority_term(weights: &Weights) -> f32 {
        if weights.is_blank() { 0.0 } else { weights.logprob.min(0.0) }
    }
}

/// Where each n-gram of one order was stored in its finished table: its hash and its position (rank) in its line, in
/// input order. The keys of the n-grams that are one word longer are built from these.
pub(super) struct Placed {
    pub(super) placement: Placement,
    pub(super) level: Level,
    pub(super) nodes: Array<Node>,
    pub(super) ranks: Array<u16>,
}

/// An n-gram's key, encoded weights, hash and priority, waiting to be placed in its table line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct PendingEntry {
    pub(super) entry: Entry,
    pub(super) node: Node,
}

struct Batch {
    items: Array<PendingEntry>,
    /// The index in the array `items` of encoded n-grams at which the n-grams of each bucket (range of table lines)
    /// start, followed by the end index.
    starts: Vec<u32>,
    /// The position (rank) that each n-gram in the array `items` of encoded n-grams gets in its table line. Empty in
    /// the model's highest order.
    ranks: Array<u16>,
}

impl Batch {
    fn slice(&self, bucket: usize) -> Range<usize> {
        self.starts[bucket] as usize..self.starts[bucket + 1] as usize
    }
}

/// The division of an n-gram table into buckets of `1 << shift` adjacent 64-byte lines, each of which is filled at
/// once.
#[derive(Clone, Copy)]
struct Buckets {
    shift: u32,
    len: usize,
}

impl Buckets {
    /// Divides a table of `entries` n-grams into ranges of adjacent lines (buckets) of about `wanted` n-grams each, or
    /// fewer.
    fn new(placement: &Placement, entries: usize, wanted: usize) -> Self {
        let lines = placement.lines as usize;
        let shift = (lines / entries.div_ceil(wanted).max(1)).max(1).ilog2();
        Self { shift, len: lines.div_ceil(1 << shift) }
    }

    #[inline(always)]
    fn index_of(self, placement: &Placement, node: &Node) -> usize {
        placement.line(node.hash) as usize >> self.shift
    }
}

/// The encoded n-grams of one order, grouped by the range of table lines (bucket) that they hash to, so that the table
/// can be filled one range at a time.
pub(super) struct Partitioned {
    pub(super) placement: Placement,
    buckets: Buckets,
    /// The number of buckets (ranges of table lines) that are filled in one parallel pass.
    wave: usize,
    batch_len: usize,
    batches: Vec<Batch>,
    discarded: usize,
    /// This order's input trie level, and the hash and priority of each of its n-grams, kept for building the table of
    /// the n-grams that are one word longer. `None` in the model's highest order.
    kept: Option<(Level, Array<Node>)>,
}

/// Encodes runs of consecutive n-grams of one order, and sorts each run (a batch) by the range of table lines that its
/// n-grams hash to.
struct BatchBuilder<'a> {
    scratch: &'a Scratch,
    order: &'a Order,
    below: &'a Placed,
    placement: Placement,
    buckets: Buckets,
    format: &'a Format,
    encoder: &'a RecordEncoder,
}

impl BatchBuilder<'_> {
    /// For each n-gram in the index range `range`, appends its hash and slot priority to the list `nodes`, and the
    /// address at which its prefix is stored to the list `prefixes`.
    fn find_nodes(&self, range: Range<usize>, nodes: &mut Vec<Node>, prefixes: &mut Vec<u32>) {
        let Placed { placement: below, level, .. } = self.below;
        let (parent_nodes, parent_ranks) = (&self.below.nodes[..], &self.below.ranks[..]);
        let mut parents = Vec::new();
        for first in range.clone().step_by(PARENT_BLOCK_LEN) {
            let block = first..range.end.min(first + PARENT_BLOCK_LEN);
            level.parents_of(block.clone(), &mut parents);
            let part = self.order.level.words[block.clone()].iter().zip(&self.order.weights[block]);
            nodes.extend(parents.iter().zip(part).map(|(&parent, (&word, weights))| {
                let Node { hash, priority } = parent_nodes[parent];
                Node {
                    hash: self.placement.hash(hash, WordHash::new(word)),
                    priority: priority + Node::priority_term(weights),
                }
            }));
            let address =
                |&parent: &usize| below.address(below.line(parent_nodes[parent].hash), parent_ranks[parent].into());
            prefixes.extend(parents.iter().map(address));
        }
    }

    /// Encodes the n-grams in the given index range, and returns them grouped by the range of table lines that they
    /// hash to. Also returns their hashes and slot priorities, in the original order.
    fn batch(&self, range: Range<usize>) -> io::Result<(Batch, Vec<Node>)> {
        let mut nodes = Vec::with_capacity(range.len());
        let mut prefixes = Vec::with_capacity(range.len());
        self.find_nodes(range.clone(), &mut nodes, &mut prefixes);
        let mut starts = vec![0; self.buckets.len + 1];
        for node in &nodes {
            starts[self.buckets.index_of(&self.placement, node) + 1] += 1;
        }
        for bucket in 1..starts.len() {
            starts[bucket] += starts[bucket - 1];
        }

        let mut items = Array::in_memory(range.len())?;
        let slots = &mut items[..];
        let mut next = starts.clone();
        let part = self.order.level.words[range.clone()].iter().zip(self.order.stored_weights_in(range.clone()));
        for ((&node, &prefix), (&word, weights)) in nodes.iter().zip(&prefixes).zip(part) {
            let entry = Entry { key: self.format.key(word, prefix).to_u64(), code: self.encoder.encode(weights) };
            let next = &mut next[self.buckets.index_of(&self.placement, &node)];
            slots[*next as usize] = PendingEntry { entry, node };
            *next += 1;
        }
        let ranks = self.scratch.array(if self.order.is_top { 0 } else { range.len() })?;
        Ok((Batch { items: self.scratch.keep(items)?, starts, ranks }, nodes))
    }
}

impl Partitioned {
    /// Encodes the n-grams of one order, and groups them by the range of table lines (bucket) that they hash to.
    /// Releases the input's memory as it is consumed.
    pub(super) fn new(
        scratch: &Scratch,
        mut order: Order,
        mut below: Placed,
        placement: Placement,
        format: &Format,
        encoder: &RecordEncoder,
    ) -> io::Result<Self> {
        let len = order.weights.len();
        let threads = rayon::current_num_threads();
        let max_in_memory = (scratch.working_memory() / (threads * ENTRY_BYTES)).clamp(MIN_BATCH_LEN, MAX_BATCH_LEN);
        let batch_len = max_in_memory.min(len.div_ceil(threads)).max(MIN_BATCH_LEN);
        let bucket_len = (MIN_SLICE_LEN * len.div_ceil(batch_len)).max(CACHED_ENTRIES).min(max_in_memory);
        let buckets = Buckets::new(&placement, len, bucket_len);

        let mut nodes = scratch.array(if order.is_top { 0 } else { len })?;
        let mut batches = Vec::new();
        for first in (0..len).step_by(batch_len * threads) {
            let end = len.min(first + batch_len * threads);
            let builder = BatchBuilder { scratch, order: &order, below: &below, placement, buckets, format, encoder };
            let build_batch = |first: usize| builder.batch(first..end.min(first + batch_len));
            let built: Vec<_> =
                (first..end).into_par_iter().step_by(batch_len).map(build_batch).collect::<io::Result<_>>()?;
            for (batch, part) in built {
                if !order.is_top {
                    nodes[batches.len() * batch_len..][..part.len()].copy_from_slice(&part);
                }
                batches.push(batch);
            }
            order.level.words.discard(end);
            order.weights.discard(end);
            below.nodes.discard(below.level.parent_of(end - 1));
        }
        let kept = (!order.is_top).then_some((order.level, nodes));
        let wave = threads * (max_in_memory / bucket_len).clamp(1, BUCKETS_PER_THREAD);
        Ok(Self { placement, buckets, wave, batch_len, batches, discarded: 0, kept })
    }

    /// Returns the indexes of all buckets (ranges of table lines), in groups small enough to be filled in parallel
    /// within the working memory.
    pub(super) fn waves(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let (len, wave) = (self.buckets.len, self.wave);
        (0..len).step_by(wave).map(move |first| first..len.min(first + wave))
    }

    pub(super) fn lines_of(&self, bucket: usize) -> Range<usize> {
        bucket << self.buckets.shift..((bucket + 1) << self.buckets.shift).min(self.placement.lines as usize)
    }

    #[inline(always)]
    pub(super) fn bucket_items(&self, bucket: usize) -> impl Iterator<Item = &PendingEntry> {
        self.batches.iter().flat_map(move |batch| &batch.items[batch.slice(bucket)])
    }

    /// Records the position (rank) that each n-gram of one range of table lines (`bucket`) got in its line. The array
    /// `ranks` of those positions is in the order of [`Self::bucket_items`].
    pub(super) fn set_ranks(&mut self, bucket: usize, mut ranks: &[u16]) {
        for batch in self.batches.iter_mut().filter(|batch| !batch.ranks.is_empty()) {
            let slice = batch.slice(bucket);
            let part = ranks.split_off(..slice.len()).expect("each item has a rank");
            batch.ranks[slice].copy_from_slice(part);
        }
    }

    pub(super) fn discard_before(&mut self, bucket: usize) {
        if bucket - self.discarded > self.buckets.len / DISCARDS_PER_TABLE {
            self.batches.par_iter_mut().for_each(|batch| batch.items.discard(batch.starts[bucket] as usize));
            self.discarded = bucket;
        }
    }

    /// Returns where each n-gram was stored in the finished table that `placement` describes, which is needed to build
    /// the keys of the n-grams that are one word longer. Returns `None` for the model's highest order.
    pub(super) fn into_placed(self, scratch: &Scratch, placement: Placement) -> io::Result<Option<Placed>> {
        let Some((level, nodes)) = self.kept else { return Ok(None) };
        let batches: Vec<_> = self.batches.into_iter().map(|batch| (batch.starts, batch.ranks)).collect();
        let mut ranks = scratch.array(nodes.len())?;
        let chunks = ranks.par_chunks_mut(self.batch_len).zip(nodes.par_chunks(self.batch_len));
        chunks.zip(batches).for_each(|((ranks, nodes), (mut next, by_bucket))| {
            let by_bucket = &by_bucket[..];
            for (rank, node) in ranks.iter_mut().zip(nodes) {
                let next = &mut next[self.buckets.index_of(&placement, node)];
                *rank = by_bucket[*next as usize];
                *next += 1;
            }
        });
        Ok(Some(Placed { placement, level, nodes, ranks }))
    }
}
