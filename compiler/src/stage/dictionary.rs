//! Merges the vocabularies of staged parts into one, ordered by the words' unigram values.
//!
//! The order depends on the n-grams alone, never on how they were split among shards and threads.
//! Frequent words get small ids, which keeps Elias-Fano gaps small and hot entries together.

use std::cmp::Reverse;
use std::collections::HashSet;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, UInt64Type};
use gramstore_schemas::staging::Table;
use gramstore_segments::Words;
use gramstore_segments::scratch::{Array, return_freed_memory};
use rayon::prelude::*;

use super::footprint::Footprint;
use super::part::{Part, ids};
use super::union::unite;
use crate::error::Result;
use crate::read::Content;
use crate::workspace::Workspace;

pub(crate) struct Dictionary<'a> {
    pub(crate) words: Words,
    /// Each part, with the final id of each of its own.
    pub(crate) parts: Vec<(&'a Part, Array<u32>)>,
}

/// The merit of a unigram in a model.
pub(crate) fn merit_of(logprob: f32) -> u64 {
    // The bits of a float grow with its magnitude.
    (!logprob.abs().to_bits()).into()
}

/// Adds to each word's merit what a part says of it.
fn add_merits(part: &Part, ids_of: &[u32], merits: &mut [u64]) -> Result<()> {
    let mut add = |word: u32, merit: u64, join: fn(u64, u64) -> u64| {
        let total = &mut merits[ids_of[word as usize] as usize];
        *total = join(*total, merit);
    };
    let table = if part.content == Content::Text { Table::Tokens } else { Table::Grams(1) };
    part.read(table, |batch| {
        let words = ids(batch, 0).iter().copied();
        match part.content {
            Content::Text => words.for_each(|word| add(word, 1, u64::saturating_add)),
            Content::Counts => {
                let counts = batch.column(1).as_primitive::<UInt64Type>().values();
                words.zip(counts).for_each(|(word, &count)| add(word, count, u64::saturating_add));
            }
            Content::Weights => {
                let logprobs = batch.column(1).as_primitive::<Float32Type>().values();
                words.zip(logprobs).for_each(|(word, &logprob)| add(word, merit_of(logprob), u64::max));
            }
        }
        Ok(())
    })
}

/// The ids of the words, those of the highest merit first, and then by their bytes.
fn in_order(words: &Words, merits: Vec<u64>) -> Vec<u32> {
    // Most words have the same few merits, and their first bytes save most looks at the words themselves.
    let head =
        |word: &str| u32::from_be_bytes(std::array::from_fn(|index| word.as_bytes().get(index).copied().unwrap_or(0)));
    let entry = |((merit, word), id)| (Reverse(merit), head(word), id);
    let mut entries: Vec<(Reverse<u64>, u32, u32)> =
        merits.into_iter().zip(words.iter()).zip(0..words.len() as u32).map(entry).collect();
    entries.par_sort_unstable_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then_with(|| words.get(a.2).cmp(words.get(b.2))));
    entries.iter().map(|&(_, _, id)| id).collect()
}

impl<'a> Dictionary<'a> {
    /// The rows that all parts have of a table.
    pub(crate) fn rows(&self, table: Table) -> u64 {
        self.parts.iter().map(|(part, _)| part.rows(table)).sum()
    }

    /// `extra` is a word to have even if no part does.
    pub(crate) fn merge(workspace: &Workspace, parts: &[&'a Part], extra: Option<&str>) -> Result<Self> {
        Self::merge_known(workspace, parts, extra, &|_| true)
    }

    /// The dictionary that the same parts would have if each word that is not `allowed` were `<unk>` in them.
    pub(crate) fn with_others_unknown(self, workspace: &Workspace, allowed: &[bool]) -> Result<Self> {
        let known: HashSet<&str> = self.words.iter().zip(allowed).filter_map(|(word, is)| is.then_some(word)).collect();
        let parts: Vec<&Part> = self.parts.into_iter().map(|(part, _)| part).collect();
        Self::merge_known(workspace, &parts, None, &|word| known.contains(word))
    }

    fn merge_known(
        workspace: &Workspace,
        parts: &[&'a Part],
        extra: Option<&str>,
        is_known: &(dyn Fn(&str) -> bool + Sync),
    ) -> Result<Self> {
        // How many of the parts' words are distinct is not known yet.
        workspace.scratch.set_aside(Footprint::guess(parts.iter().copied().map(Part::words).sum()).peak());
        return_freed_memory();
        let (mut set, mut mapped) = unite(workspace, parts, is_known)?;
        if let Some(word) = extra {
            set.intern(word);
        }
        let unordered = set.into_words();
        let mut merits = vec![0; unordered.len()];
        for (part, ids_of) in &mapped {
            add_merits(part, ids_of, &mut merits)?;
        }

        let order = in_order(&unordered, merits);
        let mut final_ids = vec![0; order.len()];
        for (&first_id, id) in order.iter().zip(0..) {
            final_ids[first_id as usize] = id;
        }
        mapped.par_iter_mut().for_each(|(_, ids_of)| ids_of.iter_mut().for_each(|id| *id = final_ids[*id as usize]));
        let words: Words = order.iter().map(|&id| unordered.get(id)).collect();
        drop((unordered, order, final_ids));
        // The steps from here on take their memory from `Scratch`, and would not reuse it.
        return_freed_memory();
        workspace.scratch.set_aside(words.memory());
        Ok(Self { words, parts: mapped })
    }
}
