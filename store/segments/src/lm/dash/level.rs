//! The states of one history length in the `dash` layout, and how an arc lookup updates a score.

use super::arcs::{Arcs, Span};
use super::offsets::OpenOffsets;
use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::Scope;
use crate::lm::weights::Codebook;
use crate::scoring::Score;

/// The backoffs and the successor words (arcs) of all histories of one length, with the offsets that locate them.
pub(super) struct Level<O> {
    pub(super) offsets: O,
    pub(super) backoffs: Codebook,
    pub(super) arcs: Arcs,
}

impl<O: OpenOffsets> Level<O> {
    pub(super) fn open(root: &Scope, length: usize) -> Result<Self, FormatError> {
        let scope = root.nested(format!("offsets.{length}"));
        let backoffs = Codebook::open(&scope.nested("backoffs"))?;
        Ok(Self {
            offsets: O::open(&scope, &backoffs)?,
            backoffs,
            arcs: Arcs::open(&root.nested(format!("arcs.{length}")))?,
        })
    }

    #[inline(always)]
    pub(super) fn locate(&self, cpu: impl Cpu, state: u64) -> StateView<'_> {
        let (span, backoff) = self.offsets.locate(cpu, state);
        StateView { arcs: &self.arcs, span, backoff: self.backoffs.decode(backoff) }
    }

    /// Returns whether a history has arcs or a non-zero backoff, and so can change a later score. One-word histories
    /// need this check, because every word has an entry.
    #[inline(always)]
    pub(super) fn is_state(&self, cpu: impl Cpu, state: u64) -> bool {
        let StateView { span, backoff, .. } = self.locate(cpu, state);
        (span.len != 0) | (backoff != 0.0)
    }
}

/// The successor words (arcs) and the backoff weight of one history that has been looked up.
#[derive(Clone, Copy)]
pub(super) struct StateView<'a> {
    pub(super) arcs: &'a Arcs,
    pub(super) span: Span,
    pub(super) backoff: f32,
}

/// Returns a word's score after one more word of history: the probability in the lookup result `value` if the model has
/// one for that n-gram, otherwise the score `shorter` plus `backoff`.
#[inline(always)]
pub(super) fn extend_score(shorter: Score, arcs: &Arcs, value: u64, backoff: f32, order: usize) -> Score {
    extend_score_decoded(shorter, value, arcs.logprob(value), backoff, order)
}

/// Returns a word's score after one more word of history, like [`extend_score`], but takes the longer n-gram's
/// probability already decoded.
#[inline(always)]
pub(super) fn extend_score_decoded(shorter: Score, value: u64, logprob: f32, backoff: f32, order: usize) -> Score {
    let is_listed = (value != Arcs::ABSENT) & !logprob.is_nan();
    shorter.or_longer(is_listed, Score { logprob, order: order as u32 }, backoff)
}
