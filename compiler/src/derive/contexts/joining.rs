//! Joins the phrases with their contexts, a range of phrases in each task.

use std::ops::Range;

use gramstore_segments::contexts::{Pair, PhraseRow};
use gramstore_segments::scratch::{Array, Scratch};
use rayon::prelude::*;

use super::extractor::first_two;
use super::numbering::ByPhrase;
use crate::error::Result;
use crate::sort::Sorted;

/// About the most rows of either table that a task takes.
const TASK_ROWS: usize = 1 << 16;

/// The phrases, each with its range in the two other arrays.
pub(super) struct Joined {
    pub(super) phrases: Array<PhraseRow>,
    pub(super) ids: Array<u32>,
    pub(super) counts: Array<u64>,
}

/// The rows of both tables that have a range of phrases.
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

    /// Hands over the id and the count of each shared context, and after those of a phrase its row, whose range counts from
    /// `first`. The contexts of a phrase without a count are dropped. Returns the end of the last range.
    #[inline]
    fn walk(
        &self,
        task: &Task,
        first: usize,
        mut context: impl FnMut(usize, u32, u64),
        mut phrase_row: impl FnMut(PhraseRow),
    ) -> usize {
        let Self { frequencies, by_phrase: ByPhrase { rows, unshared: unshared_id } } = self;
        let entry = |row: &[u64]| (first_two(&rows.packing, row), rows.packing.word(row, 2), rows.packing.value(row));
        let mut entries = rows.map(task.entries.clone(), entry).peekable();
        let with_frequency = |row: &[u64]| (first_two(&frequencies.packing, row), frequencies.packing.value(row));
        let mut end = first;
        for (phrase, frequency) in frequencies.map(task.phrases.clone(), with_frequency) {
            let start = end;
            let mut unshared = 0;
            while let Some((owner, id, count)) = entries.next_if(|&(owner, ..)| owner <= phrase) {
                if frequency == 0 || owner < phrase {
                    continue;
                }
                if id == *unshared_id {
                    unshared = count;
                } else {
                    context(end - first, id, count);
                    end += 1;
                }
            }
            let words = [phrase[0].saturating_sub(1), phrase[1]];
            let size = (end - start) as u64 + unshared;
            phrase_row(PhraseRow { words, frequency, size, start: start as u64, end: end as u64 });
        }
        end
    }
}

/// `frequencies` has a phrase and its count in each row.
pub(super) fn join(scratch: &Scratch, frequencies: Sorted, by_phrase: ByPhrase) -> Result<Joined> {
    let tables = Tables { frequencies, by_phrase };
    let tasks = tables.tasks();
    let sizes: Vec<usize> = tasks.par_iter().map(|task| tables.walk(task, 0, |_, _, _| {}, |_| {})).collect();
    let len = sizes.iter().sum();
    let phrases = scratch.array(tables.frequencies.len())?;
    let mut joined = Joined { phrases, ids: scratch.array(len)?, counts: scratch.array(len)? };

    let (mut phrases, mut ids, mut counts) = (&mut joined.phrases[..], &mut joined.ids[..], &mut joined.counts[..]);
    let mut shares = Vec::new();
    let mut first = 0;
    for (task, size) in tasks.iter().zip(sizes) {
        let phrases = phrases.split_off_mut(..task.phrases.len()).unwrap_or_default();
        let ids = ids.split_off_mut(..size).unwrap_or_default();
        let counts = counts.split_off_mut(..size).unwrap_or_default();
        shares.push((task, first, phrases, ids, counts));
        first += size;
    }
    shares.into_par_iter().for_each(|(task, first, phrases, ids, counts)| {
        let mut slots = phrases.iter_mut();
        let context = |at: usize, id, count| (ids[at], counts[at]) = (id, count);
        tables.walk(task, first, context, |row| *slots.next().expect("each phrase has a slot") = row);
    });
    Ok(joined)
}
