//! Selects the `k` best of a stream of candidates.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Keeps the `k` candidates with the highest priority. On a tie, the candidate that sorts first wins.
pub(crate) struct TopK<T> {
    k: usize,
    worst_first: BinaryHeap<(Reverse<u64>, T)>,
    min_priority: u64,
}

impl<T: Ord> TopK<T> {
    pub(crate) fn new(k: usize) -> Self {
        Self { k, worst_first: BinaryHeap::new(), min_priority: 0 }
    }

    /// Returns `false` if this priority is too low for a candidate to be among the `k` best, so that the caller can
    /// skip constructing the candidate.
    #[inline(always)]
    pub(crate) fn may_accept(&self, priority: u64) -> bool {
        priority >= self.min_priority
    }

    pub(crate) fn offer(&mut self, priority: u64, candidate: T) {
        let entry = (Reverse(priority), candidate);
        if self.worst_first.len() < self.k {
            self.worst_first.push(entry);
        } else if let Some(mut worst) = self.worst_first.peek_mut().filter(|worst| entry < **worst) {
            *worst = entry;
        }
        if self.worst_first.len() == self.k {
            self.min_priority = self.worst_first.peek().map_or(u64::MAX, |(priority, _)| priority.0);
        }
    }

    /// Returns the `k` best of the candidates that were offered, as `(priority, candidate)`, best first.
    pub(crate) fn into_sorted(self) -> impl Iterator<Item = (u64, T)> {
        self.worst_first.into_sorted_vec().into_iter().map(|(priority, candidate)| (priority.0, candidate))
    }
}
