//! Reads staged parts into a plain trie.

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, UInt64Type};
use gramstore_segments::grams::{Grams, Weights};
use gramstore_segments::scratch::Scratch;

use crate::dictionary::{Dictionary, ids};
use crate::error::Result;
use crate::sort::Sorter;
use crate::stage::{Content, Table};
use crate::trie::{Assembler, RowValue};
use crate::windows::count_text;

/// The order for text where the user names none.
pub(crate) const TEXT_ORDER: usize = 5;

/// Adds a batch of staged n-grams, one column at a time.
fn push_batch(batch: &RecordBatch, content: Content, final_ids: &[u32], sorter: &mut Sorter) -> Result<()> {
    let (packing, mut done) = (sorter.packing(), 0);
    let (order, width) = (packing.order(), packing.width());
    while done < batch.num_rows() {
        let limbs = sorter.reserve(batch.num_rows() - done)?;
        limbs.fill(0);
        for column in 0..order {
            let (limb, shift) = packing.place(column);
            for (row, &id) in limbs.chunks_exact_mut(width).zip(&ids(batch, column)[done..]) {
                row[limb] |= u64::from(final_ids[id as usize]) << shift;
            }
        }
        let values = limbs[width - 1..].iter_mut().step_by(width);
        if content == Content::Weights {
            let floats = |column: usize| &batch.column(column).as_primitive::<Float32Type>().values()[done..];
            let weights =
                floats(order).iter().zip(floats(order + 1)).map(|(&logprob, &backoff)| Weights { logprob, backoff });
            values.zip(weights).for_each(|(value, weights)| *value = bytemuck::cast(weights));
        } else {
            values
                .zip(&batch.column(order).as_primitive::<UInt64Type>().values()[done..])
                .for_each(|(value, &count)| *value = count);
        }
        done += limbs.len() / width;
    }
    Ok(())
}

/// The n-grams of all parts up to `order`, together with those of `more`.
fn load<V: RowValue>(
    scratch: &Scratch,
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
    let assembler = Assembler { scratch, words: &dictionary.words };
    let tables = assembler.sort_all::<V>(&rows, |level, sorter| {
        for (part, final_ids) in &dictionary.parts {
            part.read(Table::Grams(level + 1), |batch| push_batch(batch, part.content, final_ids, sorter))?;
        }
        more_in(level)
            .map_or(Ok(()), |more| more.try_for_each(level, |words, value| sorter.push(words, bytemuck::cast(value))))
    })?;
    drop(more);
    assembler.assemble(tables)
}

pub(crate) fn load_weights(scratch: &Scratch, dictionary: &Dictionary, order: Option<usize>) -> Result<Grams<Weights>> {
    load(scratch, dictionary, order, None)
}

/// The counts of count files and of text, added up.
pub(crate) fn load_counts(scratch: &Scratch, dictionary: &Dictionary, order: Option<usize>) -> Result<Grams<u64>> {
    let has = |content: Content| dictionary.parts.iter().any(|(part, _)| part.content == content);
    let counted =
        has(Content::Text).then(|| count_text(scratch, dictionary, order.unwrap_or(TEXT_ORDER))).transpose()?;
    match counted {
        Some(counted) if !has(Content::Counts) => Ok(counted),
        counted => load(scratch, dictionary, order, counted),
    }
}
