//! Reads staged parts into a plain trie.

use gramstore_segments::plain::grams::Grams;

use super::assemble::{Assembler, RowValue};
use super::windows::count_text;
use crate::error::Result;
use crate::read::Content;
use crate::stage::{Dictionary, Table};
use crate::workspace::Workspace;

/// The default n-gram order for text input.
pub(crate) const TEXT_ORDER: usize = 5;

/// Builds a trie of the parsed input n-grams up to an optional maximum order, merged with the n-grams of the trie
/// `more` if it is given.
pub(super) fn load<V: RowValue>(
    workspace: &Workspace,
    dictionary: &Dictionary,
    order: Option<usize>,
    more: Option<Grams<V>>,
) -> Result<Grams<V>> {
    let staged_orders = dictionary.parts.iter().map(|(part, _)| part.order());
    let longest = staged_orders.chain(more.iter().map(Grams::order)).max().unwrap_or(1);
    let order = order.map_or(longest, |order| order.min(longest));
    let more_in = |level: usize| more.as_ref().filter(|more| level < more.order());
    let rows_in = |level: usize| {
        dictionary.rows(Table::Grams(level + 1)) as usize + more_in(level).map_or(0, |more| more.values[level].len())
    };
    let rows: Vec<usize> = (0..order).map(rows_in).collect();

    let assembler = Assembler { workspace, words: &dictionary.words };
    let tables = assembler.sort_all::<V>(&rows, |level, sorter| {
        sorter.push_staged(dictionary)?;
        match more_in(level) {
            Some(more) => more.try_for_each(level, |words, value| sorter.push(words, bytemuck::cast(value))),
            None => Ok(()),
        }
    })?;
    drop(more);
    assembler.assemble(tables)
}

/// Builds a trie of counts, summed over all count files and text.
pub(crate) fn load_counts(workspace: &Workspace, dictionary: &Dictionary, order: Option<usize>) -> Result<Grams<u64>> {
    let has = |content: Content| dictionary.parts.iter().any(|(part, _)| part.content == content);
    if !has(Content::Text) {
        return load(workspace, dictionary, order, None);
    }
    let counted = count_text(workspace, dictionary, order.unwrap_or(TEXT_ORDER))?;
    if has(Content::Counts) { load(workspace, dictionary, order, Some(counted)) } else { Ok(counted) }
}
