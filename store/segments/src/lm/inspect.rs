//! Access to the n-grams that a model stores, for exports, SQL tables and comparisons.

use std::io;

use super::any_layout::{AnyLayout, with_layout};
use super::kenlm::{Header, damaged_listing};
use super::layout::Layout;
use super::{LanguageModel, Score, TableStatistics};
use crate::error::NotListable;
use crate::plain::grams::{Value, Weights};
use crate::succinct::vocabulary::Lexicon;

/// Lists and looks up the n-grams and weights that a model stores.
///
/// A method that lists n-grams, as for export, returns [`NotListable`] if the model cannot enumerate its n-grams. It
/// stops at the first error from the visitor, and returns that as the inner result.
pub trait InspectModel {
    /// Calls the callback `visit` with the words and the weights of each n-gram of `order` words.
    fn for_each_ngram(
        &self,
        order: usize,
        visit: impl FnMut(&[&str], Weights) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable>;

    /// Returns the mapping between words and the ids that [`Self::list`] uses.
    fn lexicon(&self) -> Lexicon<'_>;

    /// Calls the callback `visit` with the word ids and the weights of each n-gram that matches a pattern of word ids,
    /// where `None` matches any word.
    fn list(
        &self,
        pattern: &[Option<u32>],
        visit: impl FnMut(&[u32], Weights) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable>;

    /// Returns an error if the model does not store the text of its words.
    fn check_has_words(&self) -> Result<(), NotListable>;

    /// Returns an error if the model cannot list its n-grams.
    fn check_listable(&self) -> Result<(), NotListable> {
        self.list(&[None], |_, _| Err(io::ErrorKind::Interrupted.into())).map(drop)
    }

    /// Returns the header and the bytes of the KenLM binary, or `None` if the model has one of gramstore's own layouts.
    fn kenlm(&self) -> Option<(&Header, &[u8])>;

    /// Returns the stored probability and backoff of an n-gram, or `None` if the model has no probability for that
    /// exact n-gram.
    fn weights_of(&self, words: &[&str]) -> Option<Weights>;

    /// Measures how full the `dash` layout's hash tables (Horton tables) are, and how often a lookup reads a second
    /// bucket. Returns `None` for other layouts.
    fn table_statistics(&self) -> Option<TableStatistics>;
}

impl InspectModel for LanguageModel {
    fn for_each_ngram(
        &self,
        order: usize,
        mut visit: impl FnMut(&[&str], Weights) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable> {
        let mut words = Vec::new();
        self.list(&vec![None; order], |ids, weights| {
            words.clear();
            words.extend(ids.iter().map(|&id| self.lexicon().word(id)));
            visit(&words, weights)
        })
    }

    fn lexicon(&self) -> Lexicon<'_> {
        Lexicon(self.words.list())
    }

    fn list(
        &self,
        pattern: &[Option<u32>],
        mut visit: impl FnMut(&[u32], Weights) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable> {
        self.check_has_words()?;
        if !(1..=self.order()).contains(&pattern.len()) {
            return Ok(Ok(()));
        }
        let mut visited = 0;
        let mut listed_only = |ids: &[u32], weights: Weights| {
            if weights.is_blank() || (ids.len() == 1 && !self.is_listed(ids[0])) {
                return Ok(());
            }
            visited += 1;
            visit(ids, weights)
        };
        let listed = with_layout!(self, layout => layout.for_each(pattern, &mut listed_only))?;
        // A KenLM binary has no checksums, but most damage loses some n-grams.
        let is_whole_order = self.kenlm.is_some() && pattern.iter().all(Option::is_none);
        let is_short = is_whole_order && visited != self.listed[pattern.len() - 1];
        Ok(listed.and_then(|()| if is_short { Err(damaged_listing()) } else { Ok(()) }))
    }

    fn check_has_words(&self) -> Result<(), NotListable> {
        if self.has_words() { Ok(()) } else { Err(NotListable::WITHOUT_WORDS) }
    }

    fn kenlm(&self) -> Option<(&Header, &[u8])> {
        self.kenlm.as_ref().map(|(header, binary)| (header, binary.bytes()))
    }

    fn weights_of(&self, words: &[&str]) -> Option<Weights> {
        let mut state = self.empty_state();
        let mut score = Score::default();
        for word in words {
            let id = self.lexicon().id(word).filter(|&id| words.len() > 1 || self.is_listed(id))?;
            score = self.advance(&mut state, self.tagged(id));
        }
        let level = words.len().checked_sub(1).filter(|_| score.order as usize == words.len())?;
        let backoff = if state.history().is_live(level) {
            with_layout!(self, layout => layout.backoff(level, state.0.cells[level]))
        } else {
            0.0
        };
        Some(Weights { logprob: score.logprob, backoff })
    }

    fn table_statistics(&self) -> Option<TableStatistics> {
        match &self.layout {
            AnyLayout::DashQuantized(dash) => Some(dash.statistics()),
            AnyLayout::DashEliasFano(dash) => Some(dash.statistics()),
            AnyLayout::DashPlain(dash) => Some(dash.statistics()),
            _ => None,
        }
    }
}
