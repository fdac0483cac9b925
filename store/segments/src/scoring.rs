//! Types shared by language-model scoring and by stupid-backoff scoring on counts.

use std::hint::select_unpredictable;

/// The result of scoring one word after a history.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Score {
    /// The log10 probability of the word given its history, including any backoff weights.
    pub logprob: f32,
    /// The length, in words, of the longest n-gram in the model that matched. 1 means that only the word itself
    /// matched.
    pub order: u32,
}

impl Score {
    /// Extends a word's backoff score to a history that is one word longer: returns the longer n-gram's score if the
    /// model contains that n-gram, and otherwise this score plus the longer history's backoff.
    #[inline(always)]
    pub(crate) fn or_longer(self, is_listed: bool, longer: Self, backoff: f32) -> Self {
        // A choice between floats would compile to a branch, which mispredicts on every other word.
        let pack = |logprob: f32, order: u32| u64::from(order) << 32 | u64::from(logprob.to_bits());
        let chosen = select_unpredictable(
            is_listed,
            pack(longer.logprob, longer.order),
            pack(self.logprob + backoff, self.order),
        );
        Self { logprob: f32::from_bits(chosen as u32), order: (chosen >> 32) as u32 }
    }
}

/// Selects the sentence markers, `<s>` and `</s>`, that are put around a sentence when it is scored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Markers {
    /// Whether the first word is scored after `<s>`. If `false`, it is scored after the empty history.
    pub begin: bool,
    /// Whether `</s>` is scored after the last word.
    pub end: bool,
}

impl Markers {
    /// Both `<s>` and `</s>`, for scoring a complete sentence.
    pub const BOTH: Self = Self { begin: true, end: true };
    /// Neither `<s>` nor `</s>`, for scoring a fragment of a sentence.
    pub const NONE: Self = Self { begin: false, end: false };
}
