//! Deals the n-grams of one order out to *buckets* of neighbouring lines, in one pass however little memory there is.
//!
//! A *batch* is as many neighbouring n-grams as a thread has memory for, ordered by their buckets. So a bucket is a slice of
//! each batch, and its n-grams arrive in the order of the plain trie.

use std::io;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::format::{Entry, Format};
use super::placement::{Mixed, Placement};
use crate::lm::records::RecordEncoder;
use crate::plain::grams::{Level, Value, Weights};
use crate::scratch::{Array, Scratch};

/// The working memory of an n-gram, in a batch or in a bucket.
const ENTRY_BYTES: usize = 48;
const MIN_BATCH: usize = 1 << 10;
/// Positions in a batch have 32 bits.
const MAX_BATCH: usize = 1 << 31;
/// A bucket of this many n-grams stays in the processor's cache.
const CACHED_ENTRIES: usize = 1 << 15;
/// Buckets grow beyond that where their slices would be shorter than this, so that a disk does not only seek.
const MIN_SLICE: usize = 1 << 10;
const BUCKETS_PER_THREAD: usize = 16;
/// Slices that have been used are discarded this many times for each table.
const DISCARDS: usize = 16;
/// The n-grams whose parents are found together.
const BLOCK: usize = 1 << 12;

/// One order of the plain trie.
pub(super) struct Order {
    pub(super) level: Level,
    pub(super) weights: Array<Weights>,
    pub(super) is_top: bool,
}

impl Order {
    pub(super) fn stored_weights(&self) -> impl ExactSizeIterator<Item = Weights> + Clone {
        self.stored_weights_of(0..self.weights.len())
    }

    /// With NaN as the backoff of each n-gram that is no state.
    fn stored_weights_of(&self, nodes: Range<usize>) -> impl ExactSizeIterator<Item = Weights> + Clone {
        let children = self.level.children.view();
        self.weights[nodes.clone()].iter().zip(nodes).map(move |(&weights, node)| {
            let has_children = !children.is_empty() && !children.span(node).is_empty();
            let is_state = has_children | (weights.backoff != 0.0);
            Weights { backoff: if is_state { weights.backoff } else { f32::NAN }, ..weights }
        })
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Node {
    pub(super) hash: u32,
    /// The log10 probability of the whole n-gram, which tells how often it will be asked for.
    pub(super) merit: f32,
}

impl Node {
    /// What the last word of an n-gram adds.
    pub(super) fn merit_of(weights: &Weights) -> f32 {
        if weights.is_blank() { 0.0 } else { weights.logprob.min(0.0) }
    }
}

/// The n-grams of an order whose table is finished, in the order of the plain trie.
pub(super) struct Placed {
    pub(super) placement: Placement,
    pub(super) level: Level,
    pub(super) nodes: Array<Node>,
    pub(super) ranks: Array<u16>,
}

/// An n-gram on its way into a line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Arrival {
    pub(super) entry: Entry,
    pub(super) node: Node,
}

struct Batch {
    arrivals: Array<Arrival>,
    /// Where the slice of each bucket starts, then the end.
    starts: Vec<u32>,
    /// Of the arrivals. Empty in the top order.
    ranks: Array<u16>,
}

impl Batch {
    fn slice(&self, bucket: usize) -> Range<usize> {
        self.starts[bucket] as usize..self.starts[bucket + 1] as usize
    }
}

/// Which bucket a line is in.
#[derive(Clone, Copy)]
struct Buckets {
    shift: u32,
    len: usize,
}

impl Buckets {
    /// Of about `wanted` of a table's `entries` each, or fewer.
    fn new(placement: &Placement, entries: usize, wanted: usize) -> Self {
        let lines = placement.lines as usize;
        let shift = (lines / entries.div_ceil(wanted).max(1)).max(1).ilog2();
        Self { shift, len: lines.div_ceil(1 << shift) }
    }

    #[inline(always)]
    fn of(self, placement: &Placement, node: &Node) -> usize {
        placement.line(node.hash) as usize >> self.shift
    }
}

pub(super) struct Arrivals {
    pub(super) placement: Placement,
    buckets: Buckets,
    /// The buckets that are filled side by side.
    wave: usize,
    batch_len: usize,
    batches: Vec<Batch>,
    discarded: usize,
    /// What the order above needs, if there is one.
    kept: Option<(Level, Array<Node>)>,
}

/// What a batch is made from.
struct Dealer<'a> {
    scratch: &'a Scratch,
    order: &'a Order,
    below: &'a Placed,
    placement: Placement,
    buckets: Buckets,
    format: &'a Format,
    encoder: &'a RecordEncoder,
}

impl Dealer<'_> {
    /// Appends the node of each of some n-grams to `nodes`, and the address of its prefix to `prefixes`.
    fn find_nodes(&self, range: Range<usize>, nodes: &mut Vec<Node>, prefixes: &mut Vec<u32>) {
        let Placed { placement: below, level, .. } = self.below;
        let (parent_nodes, parent_ranks) = (&self.below.nodes[..], &self.below.ranks[..]);
        let mut parents = Vec::new();
        for first in range.clone().step_by(BLOCK) {
            let block = first..range.end.min(first + BLOCK);
            level.parents_of(block.clone(), &mut parents);
            let own = self.order.level.words[block.clone()].iter().zip(&self.order.weights[block]);
            nodes.extend(parents.iter().zip(own).map(|(&parent, (&word, weights))| {
                let Node { hash, merit } = parent_nodes[parent];
                Node { hash: self.placement.hash(hash, Mixed::of(word)), merit: merit + Node::merit_of(weights) }
            }));
            let address =
                |&parent: &usize| below.address(below.line(parent_nodes[parent].hash), parent_ranks[parent].into());
            prefixes.extend(parents.iter().map(address));
        }
    }

    /// The batch of some n-grams, and their nodes.
    fn batch(&self, range: Range<usize>) -> io::Result<(Batch, Vec<Node>)> {
        let mut nodes = Vec::with_capacity(range.len());
        let mut prefixes = Vec::with_capacity(range.len());
        self.find_nodes(range.clone(), &mut nodes, &mut prefixes);
        let mut starts = vec![0; self.buckets.len + 1];
        for node in &nodes {
            starts[self.buckets.of(&self.placement, node) + 1] += 1;
        }
        for bucket in 1..starts.len() {
            starts[bucket] += starts[bucket - 1];
        }

        let mut arrivals = Array::in_memory(range.len())?;
        let slots = &mut arrivals[..];
        let mut next = starts.clone();
        let own = self.order.level.words[range.clone()].iter().zip(self.order.stored_weights_of(range.clone()));
        for ((&node, &prefix), (&word, weights)) in nodes.iter().zip(&prefixes).zip(own) {
            let entry = Entry { key: self.format.key(word, prefix).whole(), code: self.encoder.encode(weights) };
            let next = &mut next[self.buckets.of(&self.placement, &node)];
            slots[*next as usize] = Arrival { entry, node };
            *next += 1;
        }
        let ranks = self.scratch.array(if self.order.is_top { 0 } else { range.len() })?;
        Ok((Batch { arrivals: self.scratch.keep(arrivals)?, starts, ranks }, nodes))
    }
}

impl Arrivals {
    /// What has been dealt out is discarded as it goes.
    pub(super) fn deal(
        scratch: &Scratch,
        mut order: Order,
        mut below: Placed,
        placement: Placement,
        format: &Format,
        encoder: &RecordEncoder,
    ) -> io::Result<Self> {
        let len = order.weights.len();
        let threads = rayon::current_num_threads();
        let fitting = (scratch.working_memory() / (threads * ENTRY_BYTES)).clamp(MIN_BATCH, MAX_BATCH);
        let batch_len = fitting.min(len.div_ceil(threads)).max(MIN_BATCH);
        let bucket_len = (MIN_SLICE * len.div_ceil(batch_len)).max(CACHED_ENTRIES).min(fitting);
        let buckets = Buckets::new(&placement, len, bucket_len);

        let mut nodes = scratch.array(if order.is_top { 0 } else { len })?;
        let mut batches = Vec::new();
        for first in (0..len).step_by(batch_len * threads) {
            let end = len.min(first + batch_len * threads);
            let dealer = Dealer { scratch, order: &order, below: &below, placement, buckets, format, encoder };
            let deal = |first: usize| dealer.batch(first..end.min(first + batch_len));
            let dealt: Vec<_> = (first..end).into_par_iter().step_by(batch_len).map(deal).collect::<io::Result<_>>()?;
            for (batch, own) in dealt {
                if !order.is_top {
                    nodes[batches.len() * batch_len..][..own.len()].copy_from_slice(&own);
                }
                batches.push(batch);
            }
            order.level.words.discard(end);
            order.weights.discard(end);
            below.nodes.discard(below.level.parent_of(end - 1));
        }
        let kept = (!order.is_top).then_some((order.level, nodes));
        let wave = threads * (fitting / bucket_len).clamp(1, BUCKETS_PER_THREAD);
        Ok(Self { placement, buckets, wave, batch_len, batches, discarded: 0, kept })
    }

    /// All buckets, as many at a time as fit the working memory.
    pub(super) fn waves(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let (len, wave) = (self.buckets.len, self.wave);
        (0..len).step_by(wave).map(move |first| first..len.min(first + wave))
    }

    pub(super) fn lines_of(&self, bucket: usize) -> Range<usize> {
        bucket << self.buckets.shift..((bucket + 1) << self.buckets.shift).min(self.placement.lines as usize)
    }

    #[inline(always)]
    pub(super) fn of_bucket(&self, bucket: usize) -> impl Iterator<Item = &Arrival> {
        self.batches.iter().flat_map(move |batch| &batch.arrivals[batch.slice(bucket)])
    }

    /// Takes the ranks of a bucket's n-grams, in the order in which they arrive.
    pub(super) fn set_ranks(&mut self, bucket: usize, mut ranks: &[u16]) {
        for batch in self.batches.iter_mut().filter(|batch| !batch.ranks.is_empty()) {
            let slice = batch.slice(bucket);
            let own = ranks.split_off(..slice.len()).expect("each arrival has a rank");
            batch.ranks[slice].copy_from_slice(own);
        }
    }

    pub(super) fn discard_before(&mut self, bucket: usize) {
        if bucket - self.discarded > self.buckets.len / DISCARDS {
            self.batches.par_iter_mut().for_each(|batch| batch.arrivals.discard(batch.starts[bucket] as usize));
            self.discarded = bucket;
        }
    }

    /// `None` for the top order. `placement` is that of the finished table.
    pub(super) fn into_placed(self, scratch: &Scratch, placement: Placement) -> io::Result<Option<Placed>> {
        let Some((level, nodes)) = self.kept else { return Ok(None) };
        let batches: Vec<_> = self.batches.into_iter().map(|batch| (batch.starts, batch.ranks)).collect();
        let mut ranks = scratch.array(nodes.len())?;
        let chunks = ranks.par_chunks_mut(self.batch_len).zip(nodes.par_chunks(self.batch_len));
        chunks.zip(batches).for_each(|((ranks, nodes), (mut next, by_bucket))| {
            let by_bucket = &by_bucket[..];
            for (rank, node) in ranks.iter_mut().zip(nodes) {
                let next = &mut next[self.buckets.of(&placement, node)];
                *rank = by_bucket[*next as usize];
                *next += 1;
            }
        });
        Ok(Some(Placed { placement, level, nodes, ranks }))
    }
}
