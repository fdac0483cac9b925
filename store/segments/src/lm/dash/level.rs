//! The states of one history length, and what each adds to a score.

use std::hint::select_unpredictable;

use super::arcs::{Arcs, Span};
use super::offsets::OpenOffsets;
use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::Scope;
use crate::lm::state::Score;
use crate::lm::weights::Codebook;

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
    let listed = (value != Arcs::ABSENT) & !logprob.is_nan();
    // A choice between floats would compile to a branch, which mispredicts on every other word.
    let pack = |logprob: f32, order: u32| u64::from(order) << 32 | u64::from(logprob.to_bits());
    let chosen =
        select_unpredictable(listed, pack(logprob, order as u32), pack(shorter.logprob + backoff, shorter.order));
    Score { logprob: f32::from_bits(chosen as u32), order: (chosen >> 32) as u32 }
}
