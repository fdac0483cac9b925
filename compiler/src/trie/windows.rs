//! Counts the n-grams of text with one sort.
//!
//! Each token starts a window of as many words as the highest order, cut at the end of its sentence. Every n-gram is a
//! prefix of the window that it starts, so the sorted windows are a walk through the whole trie.

use gramstore_segments::Words;
use gramstore_segments::plain::grams::Grams;
use gramstore_segments::text::END;

use super::assemble::Assembler;
use super::prefixes;
use crate::error::Result;
use crate::sort::Sorter;
use crate::stage::{Dictionary, Table, ids};
use crate::workspace::Workspace;

pub(super) fn count_text(workspace: &Workspace, dictionary: &Dictionary, order: usize) -> Result<Grams<u64>> {
    let tokens = dictionary.rows(Table::Tokens) as usize;
    let parts = dictionary.parts.iter().filter(|(part, _)| part.rows(Table::Tokens) > 0).collect();
    count_windows(workspace, &dictionary.words, tokens, order, parts, |(part, final_ids), windows| {
        part.read(Table::Tokens, |batch| windows.push(ids(batch, 0).iter().map(|&id| final_ids[id as usize])))
    })
}

/// Builds a trie of n-gram counts up to the given order from the tokens that a callback pushes for each part of a text.
/// The argument `tokens` is their total number, including sentence markers. No sentence spans two parts.
pub(crate) fn count_windows<P: Send>(
    workspace: &Workspace,
    words: &Words,
    tokens: usize,
    order: usize,
    parts: Vec<P>,
    fill: impl Fn(P, &mut Windows) -> Result<()> + Sync,
) -> Result<Grams<u64>> {
    let filler = words.len() as u32;
    let end = words.position(END);
    let windows = Assembler { workspace, words }.sort::<u64>(order, tokens, 1.0, |sorter| {
        sorter.push_parts(parts, |part, sorter| {
            let mut windows = Windows { sorter, order, end, filler, open: Vec::new() };
            fill(part, &mut windows)?;
            windows.end_sentence()
        })
    })?;
    prefixes::count(&workspace.scratch, &windows, filler)
}

/// Cuts a stream of tokens into windows, the n-grams of the highest order that start at each token, and pushes them to
/// a sorter to be counted.
pub(crate) struct Windows<'a, 's> {
    sorter: &'a mut Sorter<'s>,
    order: usize,
    end: Option<u32>,
    /// The word id that pads an n-gram window cut short by the end of its sentence: one past the last real word id.
    filler: u32,
    /// The buffered word ids of the current sentence whose n-gram windows have not yet been pushed to the sorter.
    open: Vec<u32>,
}

impl Windows<'_, '_> {
    /// The most tokens of one sentence that are buffered before their n-gram windows go to the sorter, since a sentence
    /// may be of any length.
    const MAX_OPEN: usize = 1 << 12;

    pub(crate) fn push(&mut self, tokens: impl Iterator<Item = u32>) -> Result<()> {
        for word in tokens {
            self.open.push(word);
            if Some(word) == self.end {
                self.end_sentence()?;
            } else if self.open.len() == Self::MAX_OPEN {
                self.push_whole_windows()?;
            }
        }
        Ok(())
    }

    fn push_whole_windows(&mut self) -> Result<()> {
        self.open.windows(self.order).try_for_each(|window| self.sorter.push(window, 1))?;
        self.open.drain(..self.open.len().saturating_sub(self.order - 1));
        Ok(())
    }

    fn end_sentence(&mut self) -> Result<()> {
        self.open.extend(std::iter::repeat_n(self.filler, self.order - 1));
        self.push_whole_windows()?;
        self.open.clear();
        Ok(())
    }
}
