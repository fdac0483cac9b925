//! The best few of many candidates.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Keeps the `k` candidates of the highest merit. Among equals the lesser candidate wins.
pub(crate) struct TopK<T> {
    k: usize,
    worst_first: BinaryHeap<(Reverse<u64>, T)>,
    min_merit: u64,
}

impl<T: Ord> TopK<T> {
    pub(crate) fn new(k: usize) -> Self {
        Self { k, worst_first: BinaryHeap::new(), min_merit: 0 }
    }

    /// A cheap test to make before a candidate is put together.
    #[inline(always)]
    pub(crate) fn may_take(&self, merit: u64) -> bool {
        merit >= self.min_merit
    }

    pub(crate) fn offer(&mut self, merit: u64, candidate: T) {
        let entry = (Reverse(merit), candidate);
        if self.worst_first.len() < self.k {
            self.worst_first.push(entry);
        } else if let Some(mut worst) = self.worst_first.peek_mut().filter(|worst| entry < **worst) {
            *worst = entry;
        }
        if self.worst_first.len() == self.k {
            self.min_merit = self.worst_first.peek().map_or(u64::MAX, |(merit, _)| merit.0);
        }
    }

    /// The merits and the candidates, the best first.
    pub(crate) fn into_sorted(self) -> impl Iterator<Item = (u64, T)> {
        self.worst_first.into_sorted_vec().into_iter().map(|(merit, candidate)| (merit.0, candidate))
    }
}
