//! What a model holds, for exports, tables and comparisons.

use std::io;

use super::any_layout::{AnyLayout, with_layout};
use super::kenlm::{Header, damaged_listing};
use super::layout::Layout;
use super::{LanguageModel, Score, TableStatistics};
use crate::error::NotListable;
use crate::plain::grams::{Value, Weights};
use crate::succinct::vocabulary::Lexicon;

/// The n-grams and the weights that a model stores. A listing ends with the first error of its visitor.
pub trait InspectModel {
    /// Visits the words and the weights of each listed n-gram of one order.
    fn for_each_ngram(
        &self,
        order: usize,
        visit: impl FnMut(&[&str], Weights) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable>;

    /// The words that the ids of [`Self::list`] stand for.
    fn lexicon(&self) -> Lexicon<'_>;

    /// Visits the word ids and the weights of each listed n-gram that fits a pattern of ids.
    fn list(
        &self,
        pattern: &[Option<u32>],
        visit: impl FnMut(&[u32], Weights) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable>;

    /// Fails unless the model has the text of its words.
    fn check_has_words(&self) -> Result<(), NotListable>;

    /// Fails as a listing would.
    fn check_listable(&self) -> Result<(), NotListable> {
        self.list(&[None], |_, _| Err(io::ErrorKind::Interrupted.into())).map(drop)
    }

    /// The header and the bytes of the KenLM binary that the model is.
    fn kenlm(&self) -> Option<(&Header, &[u8])>;

    /// The weights of an n-gram, if the model lists it.
    fn weights_of(&self, words: &[&str]) -> Option<Weights>;

    /// How full the Horton tables are and how many buckets a search reads; `None` for other layouts.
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
