//! Merges the vocabularies of staged parts into one, ordered by the words' unigram values.
//!
//! The order depends on the n-grams alone, never on how they were split among shards and threads.
//! Frequent words get small ids, which keeps Elias-Fano gaps small and hot entries together.

use std::cmp::Reverse;
use std::collections::HashSet;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, UInt64Type};
use gramstore_schemas::staging::Table;
use gramstore_segments::scratch::{Array, return_freed_memory};
use gramstore_segments::tokens::UNKNOWN;
use gramstore_segments::{MOST_WORDS, Words};
use rayon::slice::ParallelSliceMut;

use super::interner::Interner;
use super::part::{Part, ids};
use crate::error::{Error, Result, grouped};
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

/// Fills `ids_of` with the id of each word of a part.
fn intern_words(
    part: &Part,
    interner: &mut Interner,
    is_known: &dyn Fn(&str) -> bool,
    ids_of: &mut [u32],
) -> Result<()> {
    let mut slots = ids_of.iter_mut();
    part.read(Table::Vocabulary, |batch| {
        let words = batch.column(0).as_string::<i32>().iter().flatten();
        for (word, id) in words.zip(&mut slots) {
            *id = interner.intern(if is_known(word) { word } else { UNKNOWN });
        }
        if interner.len() < MOST_WORDS {
            return Ok(());
        }
        Err(Error::limit(format!("the input has more than {} distinct words", grouped(MOST_WORDS as u64 - 1))))
    })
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
        is_known: &dyn Fn(&str) -> bool,
    ) -> Result<Self> {
        let mut interner = Interner::default();
        let mut merits = Vec::new();
        let mut mapped = Vec::new();
        for &part in parts {
            let mut ids_of = workspace.scratch.array(part.rows(Table::Vocabulary) as usize)?;
            intern_words(part, &mut interner, is_known, &mut ids_of)?;
            merits.resize(interner.len(), 0);
            add_merits(part, &ids_of, &mut merits)?;
            mapped.push((part, ids_of));
        }
        if let Some(word) = extra {
            interner.intern(word);
        }
        merits.resize(interner.len(), 0);

        let unordered = interner.into_words();
        let mut order: Vec<(Reverse<u64>, u32)> = merits.into_iter().map(Reverse).zip(0..).collect();
        order.par_sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| unordered.get(a.1).cmp(unordered.get(b.1))));
        let mut final_ids = vec![0; order.len()];
        for (&(_, first_id), id) in order.iter().zip(0..) {
            final_ids[first_id as usize] = id;
        }
        for id in mapped.iter_mut().flat_map(|(_, ids_of)| ids_of.iter_mut()) {
            *id = final_ids[*id as usize];
        }
        let words = order.iter().map(|&(_, id)| unordered.get(id)).collect();
        drop((unordered, order, final_ids));
        // That of the parsers too. The steps from here on take their memory from `Scratch`, and would not reuse it.
        return_freed_memory();
        Ok(Self { words, parts: mapped })
    }
}
