//! The types that scoring by a language model and by stupid backoff on counts have in common.

use std::hint::select_unpredictable;

/// What a model says of one word.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Score {
    /// The log10 probability of the word after its history.
    pub logprob: f32,
    /// The length of the longest listed n-gram that ends in the word.
    pub order: u32,
}

impl Score {
    /// The score after one more word of history: `own` if that n-gram is listed, else this one backed off.
    #[inline(always)]
    pub(crate) fn lengthened(self, is_listed: bool, own: Self, backoff: f32) -> Self {
        // A choice between floats would compile to a branch, which mispredicts on every other word.
        let pack = |logprob: f32, order: u32| u64::from(order) << 32 | u64::from(logprob.to_bits());
        let chosen =
            select_unpredictable(is_listed, pack(own.logprob, own.order), pack(self.logprob + backoff, self.order));
        Self { logprob: f32::from_bits(chosen as u32), order: (chosen >> 32) as u32 }
    }
}

/// Which sentence markers to put around a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Markers {
    /// Start from `<s>`, not from the empty history.
    pub begin: bool,
    /// Score `</s>` after the last word.
    pub end: bool,
}

impl Markers {
    /// A whole sentence.
    pub const BOTH: Self = Self { begin: true, end: true };
    /// A fragment.
    pub const NONE: Self = Self { begin: false, end: false };
}
