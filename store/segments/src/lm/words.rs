//! A model's vocabulary, in either gramstore's format or KenLM's.

use super::kenlm::HashedWords;
use super::layout::Unigrams;
use crate::succinct::vocabulary::{Vocabulary, WordList, WordQueue};
use crate::text::canonical;

pub(super) enum ModelWords {
    Native(Vocabulary, Unigrams),
    Kenlm(HashedWords),
}

impl ModelWords {
    pub(super) fn list(&self) -> &dyn WordList {
        match self {
            Self::Native(vocabulary, _) => vocabulary,
            Self::Kenlm(words) => words,
        }
    }

    pub(super) fn has_text(&self) -> bool {
        match self {
            Self::Native(..) => true,
            Self::Kenlm(words) => words.has_text(),
        }
    }

    /// Returns whether the word occurs only in longer n-grams, and has no unigram.
    #[inline(always)]
    pub(super) fn is_blank(&self, id: u32) -> bool {
        match self {
            Self::Native(_, unigrams) => unigrams.score(id).logprob.is_nan(),
            Self::Kenlm(_) => false,
        }
    }

    /// Returns whether a word id is unreachable, because a KenLM binary has the same word under another id that lookups
    /// find.
    pub(super) fn is_shadowed(&self, id: u32) -> bool {
        matches!(self, Self::Kenlm(words) if words.has_text() && words.id(words.bytes(id)) != Some(id))
    }

    /// Returns the id of `token`, or `None` if it is not a unigram. In a KenLM binary, `<S>` and `</S>` are ordinary
    /// words.
    #[inline]
    pub(super) fn find(&self, token: &[u8]) -> Option<u32> {
        match self {
            Self::Native(vocabulary, _) => vocabulary.id(canonical(token)).filter(|&id| !self.is_blank(id)),
            Self::Kenlm(words) => words.id(token),
        }
    }

    /// Looks up a batch of queued words in the model's vocabulary, and writes their ids to the array `ids`. A word that
    /// is in the vocabulary but has no unigram gets its vocabulary id, not that of `<unk>`.
    pub(super) fn look_up(&self, queue: &mut WordQueue, ids: &mut [u32], unknown: u32) {
        match self {
            Self::Native(vocabulary, _) => queue.look_up(vocabulary, ids, unknown),
            Self::Kenlm(words) => queue.look_up_by(ids, |tokens, ids| words.look_up(tokens, ids)),
        }
    }
}
