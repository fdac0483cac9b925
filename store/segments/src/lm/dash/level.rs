//! The states of one history length, and what each adds to a score.

use super::arcs::{Arcs, Span};
use super::offsets::OpenOffsets;
use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::Scope;
use crate::lm::weights::Codebook;
use crate::scoring::Score;

/// The states of one history length.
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
    pub(super) fn locate(&self, cpu: impl Cpu, state: u64) -> Located<'_> {
        let (span, backoff) = self.offsets.locate(cpu, state);
        Located { arcs: &self.arcs, span, backoff: self.backoffs.decode(backoff) }
    }

    /// Whether a history can change a later score. Those of one word are all listed, also where they cannot.
    #[inline(always)]
    pub(super) fn is_state(&self, cpu: impl Cpu, state: u64) -> bool {
        let Located { span, backoff, .. } = self.locate(cpu, state);
        (span.len != 0) | (backoff != 0.0)
    }
}

/// One state.
#[derive(Clone, Copy)]
pub(super) struct Located<'a> {
    pub(super) arcs: &'a Arcs,
    pub(super) span: Span,
    pub(super) backoff: f32,
}

/// The score after one more word of history: the arc's own if it is listed, else backed off.
#[inline(always)]
pub(super) fn lengthen(shorter: Score, arcs: &Arcs, value: u64, backoff: f32, order: usize) -> Score {
    lengthen_decoded(shorter, value, arcs.logprob(value), backoff, order)
}

/// As [`lengthen`], with the arc's probability already decoded.
#[inline(always)]
pub(super) fn lengthen_decoded(shorter: Score, value: u64, logprob: f32, backoff: f32, order: usize) -> Score {
    let is_listed = (value != Arcs::ABSENT) & !logprob.is_nan();
    shorter.lengthened(is_listed, Score { logprob, order: order as u32 }, backoff)
}
