//! The words of a model, in our form or in KenLM's.

use super::kenlm::HashedWords;
use super::layout::Unigrams;
use crate::succinct::vocabulary::{Vocabulary, WordList, WordQueue};
use crate::text::canonical;

pub(super) enum ModelWords {
    Own(Vocabulary, Unigrams),
    Kenlm(HashedWords),
}

impl ModelWords {
    pub(super) fn list(&self) -> &dyn WordList {
        match self {
            Self::Own(vocabulary, _) => vocabulary,
            Self::Kenlm(words) => words,
        }
    }

    pub(super) fn has_text(&self) -> bool {
        match self {
            Self::Own(..) => true,
            Self::Kenlm(words) => words.has_text(),
        }
    }

    /// Whether only longer n-grams list the word.
    #[inline(always)]
    pub(super) fn is_blank(&self, id: u32) -> bool {
        match self {
            Self::Own(_, unigrams) => unigrams.score(id).logprob.is_nan(),
            Self::Kenlm(_) => false,
        }
    }

    /// Whether no query leads to this id, because a KenLM binary has its word under another too.
    pub(super) fn is_shadowed(&self, id: u32) -> bool {
        matches!(self, Self::Kenlm(words) if words.has_text() && words.id(words.bytes(id)) != Some(id))
    }

    /// The id of a token that is a unigram. To KenLM, `<S>` and `</S>` are words like any other.
    #[inline]
    pub(super) fn find(&self, token: &[u8]) -> Option<u32> {
        match self {
            Self::Own(vocabulary, _) => vocabulary.id(canonical(token)).filter(|&id| !self.is_blank(id)),
            Self::Kenlm(words) => words.id(token),
        }
    }

    /// As [`WordQueue::look_up`], so a blank word keeps its id.
    pub(super) fn look_up(&self, queue: &mut WordQueue, ids: &mut [u32], unknown: u32) {
        match self {
            Self::Own(vocabulary, _) => queue.look_up(vocabulary, ids, unknown),
            Self::Kenlm(words) => queue.look_up_by(ids, |tokens, ids| words.look_up(tokens, ids)),
        }
    }
}
