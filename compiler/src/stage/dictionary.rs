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
use super::union::merge_vocabularies;
use crate::error::Result;
use crate::read::Content;
use crate::workspace::Workspace;

/// The merged vocabulary of a build, and the mapping to it from the local word ids of each part of the parsed input.
pub(crate) struct Dictionary<'a> {
    pub(crate) words: Words,
    /// Each part of the parsed input, with an array that maps its local word ids to ids in the merged vocabulary.
    pub(crate) parts: Vec<(&'a Part, Array<u32>)>,
}

/// Converts a unigram's log probability to a score for ordering the vocabulary. A likelier word scores higher.
pub(crate) fn score_from_logprob(logprob: f32) -> u64 {
    // The bits of a float grow with its magnitude.
    (!logprob.abs().to_bits()).into()
}

/// Updates the scores that order the vocabulary from one part of the parsed input. A word's score is its total count,
/// or for a model the score of its highest unigram probability.
fn add_scores(part: &Part, id_map: &[u32], scores: &mut [u64]) -> Result<()> {
    let mut add = |word: u32, score: u64, join: fn(u64, u64) -> u64| {
        let total = &mut scores[id_map[word as usize] as usize];
        *total = join(*total, score);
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
                words.zip(logprobs).for_each(|(word, &logprob)| add(word, score_from_logprob(logprob), u64::max));
            }
        }
        Ok(())
    })
}

/// Returns the word ids sorted by descending score (unigram count or probability), with ties broken by the words'
/// bytes.
fn sorted_ids(words: &Words, scores: Vec<u64>) -> Vec<u32> {
    // Most words share a few scores, so comparing their first four bytes avoids most reads of the words themselves.
    let head =
        |word: &str| u32::from_be_bytes(std::array::from_fn(|index| word.as_bytes().get(index).copied().unwrap_or(0)));
    let entry = |((score, word), id)| (Reverse(score), head(word), id);
    let mut entries: Vec<(Reverse<u64>, u32, u32)> =
        scores.into_iter().zip(words.iter()).zip(0..words.len() as u32).map(entry).collect();
    entries.par_sort_unstable_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then_with(|| words.get(a.2).cmp(words.get(b.2))));
    entries.iter().map(|&(_, _, id)| id).collect()
}

impl<'a> Dictionary<'a> {
    /// Returns the total number of rows that the given table has across all parts of the parsed input.
    pub(crate) fn rows(&self, table: Table) -> u64 {
        self.parts.iter().map(|(part, _)| part.rows(table)).sum()
    }

    /// Merges the local vocabularies of the parsed `parts` into one, with the most frequent words first. The word
    /// `extra` is included even if no part has it.
    pub(crate) fn merge(workspace: &Workspace, parts: &[&'a Part], extra: Option<&str>) -> Result<Self> {
        Self::merge_known(workspace, parts, extra, &|_| true)
    }

    /// Rebuilds the merged vocabulary and its id maps, with each word replaced by `<unk>` unless the array of flags
    /// `allowed` is true at its id.
    pub(crate) fn map_disallowed_to_unknown(self, workspace: &Workspace, allowed: &[bool]) -> Result<Self> {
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
        let (mut set, mut mapped) = merge_vocabularies(workspace, parts, is_known)?;
        if let Some(word) = extra {
            set.intern(word);
        }
        let unordered = set.into_words();
        let mut scores = vec![0; unordered.len()];
        for (part, id_map) in &mapped {
            add_scores(part, id_map, &mut scores)?;
        }

        let order = sorted_ids(&unordered, scores);
        let mut final_ids = vec![0; order.len()];
        for (&first_id, id) in order.iter().zip(0..) {
            final_ids[first_id as usize] = id;
        }
        mapped.par_iter_mut().for_each(|(_, id_map)| id_map.iter_mut().for_each(|id| *id = final_ids[*id as usize]));
        let words: Words = order.iter().map(|&id| unordered.get(id)).collect();
        drop((unordered, order, final_ids));
        // The steps from here on take their memory from `Scratch`, and would not reuse it.
        return_freed_memory();
        workspace.scratch.set_aside(words.memory());
        Ok(Self { words, parts: mapped })
    }
}
