//! Reads staged parts into a plain trie.

use arrow_array::RecordBatch;
use gramstore_segments::grams::{Grams, Weights};
use gramstore_segments::scratch::Scratch;

use crate::cluster::Cluster;
use crate::dictionary::Dictionary;
use crate::error::Result;
use crate::sort::Sorter;
use crate::stage::{Content, Table};
use crate::trie::{Assembler, RowValue};
use crate::windows::count_text;

/// The order for text where the user names none.
pub(crate) const TEXT_ORDER: usize = 5;

fn push_batch(batch: &RecordBatch, final_ids: &[u32], sorter: &mut Sorter) -> Result<()> {
    let (packing, mut done) = (sorter.packing(), 0);
    while done < batch.num_rows() {
        let limbs = sorter.reserve(batch.num_rows() - done)?;
        packing.pack_batch(batch, done, |id| final_ids[id as usize], limbs);
        done += limbs.len() / packing.width();
    }
    Ok(())
}

/// The n-grams of all parts up to `order`, together with those of `more`.
fn load<V: RowValue>(
    scratch: &Scratch,
    cluster: Option<&Cluster>,
    dictionary: &Dictionary,
    order: Option<usize>,
    more: Option<Grams<V>>,
) -> Result<Grams<V>> {
    let longest =
        dictionary.parts.iter().map(|(part, _)| part.order()).chain(more.iter().map(Grams::order)).max().unwrap_or(1);
    let more_in = |level: usize| more.as_ref().filter(|more| level < more.order());
    let staged = |level: usize| {
        dictionary.parts.iter().map(|(part, _)| part.rows(Table::Grams(level + 1)) as usize).sum::<usize>()
    };
    let levels = 0..order.map_or(longest, |order| order.min(longest));
    let rows: Vec<usize> =
        levels.map(|level| staged(level) + more_in(level).map_or(0, |more| more.values[level].len())).collect();
    let assembler = Assembler { scratch, cluster, words: &dictionary.words };
    let ids = cluster.map(|cluster| cluster.add_ids(dictionary)).transpose()?;
    let tables = assembler.sort_all::<V>(&rows, |level, sorter| {
        match sorter.offload().zip(ids.as_ref()) {
            Some((offload, ids)) => offload.include_staged(dictionary, ids)?,
            None => dictionary.parts.iter().try_for_each(|(part, final_ids)| {
                part.read(Table::Grams(level + 1), |batch| push_batch(batch, final_ids, sorter))
            })?,
        }
        more_in(level)
            .map_or(Ok(()), |more| more.try_for_each(level, |words, value| sorter.push(words, bytemuck::cast(value))))
    })?;
    drop(more);
    assembler.assemble(tables)
}

pub(crate) fn load_weights(
    scratch: &Scratch,
    cluster: Option<&Cluster>,
    dictionary: &Dictionary,
    order: Option<usize>,
) -> Result<Grams<Weights>> {
    load(scratch, cluster, dictionary, order, None)
}

/// The counts of count files and of text, added up.
pub(crate) fn load_counts(
    scratch: &Scratch,
    cluster: Option<&Cluster>,
    dictionary: &Dictionary,
    order: Option<usize>,
) -> Result<Grams<u64>> {
    let has = |content: Content| dictionary.parts.iter().any(|(part, _)| part.content == content);
    let counted = has(Content::Text)
        .then(|| count_text(scratch, cluster, dictionary, order.unwrap_or(TEXT_ORDER)))
        .transpose()?;
    match counted {
        Some(counted) if !has(Content::Counts) => Ok(counted),
        counted => load(scratch, cluster, dictionary, order, counted),
    }
}
