//! Merge-joins the table of the frequencies of phrases (words or bigrams) with that of their contexts (each the word
//! before and the word after a phrase), in parallel over ranges of phrases.

use std::ops::Range;

use gramstore_segments::contexts::{Pair, PhraseEncoder, Phrases};
use gramstore_segments::options::Codec;
use gramstore_segments::scratch::Scratch;
use rayon::prelude::*;

use super::extractor::first_two;
use super::numbering::ByPhrase;
use crate::error::Result;
use crate::sort::Sorted;

/// About the most rows that one parallel task takes from either table when the counts of words and bigrams are joined
/// with their contexts (each the word before and the word after a phrase).
const TASK_ROWS: usize = 1 << 16;

/// One parallel unit of the join of phrases (words or bigrams) with their contexts (each the word before and the word
/// after a phrase): the rows that a range of phrases has in the table of frequencies and in the table of contexts.
struct Task {
    phrases: Range<usize>,
    entries: Range<usize>,
}

struct Tables {
    frequencies: Sorted,
    by_phrase: ByPhrase,
}

impl Tables {
    fn tasks(&self) -> Vec<Task> {
        let tables = [&self.frequencies, &self.by_phrase.rows];
        let mut firsts: Vec<Pair> = Vec::new();
        for table in tables {
            firsts.extend((0..table.len()).step_by(TASK_ROWS).map(|row| first_two(&table.packing, &table.row(row))));
        }
        firsts.sort_unstable();
        firsts.dedup();
        let rows_before =
            |&first: &Pair| tables.map(|table| table.partition_point(|row| first_two(&table.packing, row) < first));
        let mut bounds: Vec<[usize; 2]> = firsts.par_iter().map(rows_before).collect();
        bounds.push(tables.map(Sorted::len));
        bounds
            .windows(2)
            .map(|pair| Task { phrases: pair[0][0]..pair[1][0], entries: pair[0][1]..pair[1][1] })
            .collect()
    }

    /// Merge-joins one range of phrases (words or bigrams) with their contexts (each the word before and the word after
    /// a phrase), and passes them on to be encoded. The contexts of a phrase without a count are dropped.
    fn walk(&self, task: &Task, encoder: &mut PhraseEncoder) {
        let Self { frequencies, by_phrase: ByPhrase { rows, unshared: unshared_id } } = self;
        let entry = |row: &[u64]| (first_two(&rows.packing, row), rows.packing.word(row, 2), rows.packing.value(row));
        let mut entries = rows.map(task.entries.clone(), entry).peekable();
        let with_frequency = |row: &[u64]| (first_two(&frequencies.packing, row), frequencies.packing.value(row));
        for (phrase, frequency) in frequencies.map(task.phrases.clone(), with_frequency) {
            let mut unshared = 0;
            while let Some((owner, id, count)) = entries.next_if(|&(owner, ..)| owner <= phrase) {
                if frequency == 0 || owner < phrase {
                    continue;
                }
                if id == *unshared_id {
                    unshared = count;
                } else {
                    encoder.push_context(id, count);
                }
            }
            encoder.end_phrase([phrase[0].saturating_sub(1), phrase[1]], frequency, unshared);
        }
    }
}

/// Joins each phrase (a word or bigram) in the table of counts `frequencies` with the contexts (each the word before
/// and the word after a phrase) that it occurs in, and encodes these lists for a store's contexts file.
pub(super) fn join(scratch: &Scratch, frequencies: Sorted, by_phrase: ByPhrase, codec: Codec) -> Result<Phrases> {
    let len = frequencies.len();
    let tables = Tables { frequencies, by_phrase };
    Ok(Phrases::encode(scratch, codec, len, &tables.tasks(), |task, encoder| tables.walk(task, encoder))?)
}
