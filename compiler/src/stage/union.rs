//! Computes the union of the vocabularies of staged parts.
//!
//! Most words of a part already occur in earlier parts. So a group of parts, called a *wave*, look their words up in
//! parallel, and then one thread adds only the new words.

use arrow_array::cast::AsArray;
use gramstore_schemas::staging::Table;
use gramstore_segments::scratch::Array;
use gramstore_segments::text::UNKNOWN;
use gramstore_segments::{MAX_WORDS, Words};
use rayon::prelude::*;

use super::footprint::Footprint;
use super::part::Part;
use super::word_set::WordSet;
use crate::error::{Error, Result, grouped};
use crate::workspace::Workspace;

/// The working memory, in bytes, reserved for each word of a staged shard while its vocabulary is merged into the
/// build's. It assumes the worst case, that no earlier shard had the word.
const PENDING_WORD_BYTES: usize = 64;
/// The number of words added to the merged vocabulary between two checks of its size and memory limits.
const BATCH: usize = 1 << 13;

/// Each part of the parsed input, with an array that maps its local word ids to ids in the merged vocabulary.
pub(super) type Mapped<'a> = Vec<(&'a Part, Array<u32>)>;

struct Union<'a> {
    workspace: &'a Workspace<'a>,
    set: WordSet,
}

impl Union<'_> {
    fn add(&mut self, words: &[&str], ids: &mut [u32]) -> Result<()> {
        self.set.intern_all(words, ids);
        if self.set.words().len() >= MAX_WORDS {
            let most = grouped(MAX_WORDS as u64 - 1);
            return Err(Error::limit(format!("the input has more than {most} distinct words")));
        }
        Footprint::new(self.set.words(), 0).check(self.workspace.max_memory)
    }

    /// Adds the `new` words, which a lookup did not find, to the merged vocabulary. Their ids replace the `ABSENT`
    /// entries of the id map `ids`, in order.
    fn add_absent(&mut self, new: &Words, ids: &mut [u32]) -> Result<()> {
        let mut slots = ids.iter_mut().filter(|id| **id == WordSet::ABSENT);
        let mut added = [0; BATCH];
        for first in (0..new.len()).step_by(BATCH) {
            let words: Vec<&str> = (first..new.len().min(first + BATCH)).map(|id| new.get(id as u32)).collect();
            self.add(&words, &mut added)?;
            added[..words.len()].iter().zip(&mut slots).for_each(|(&id, slot)| *slot = id);
        }
        Ok(())
    }
}

/// Reads the local vocabulary of one part of the parsed input in batches, and returns the id that the callback `number`
/// assigns to each word. A word that fails the predicate `is_known` is passed as `<unk>`.
fn number_words(
    workspace: &Workspace,
    part: &Part,
    is_known: &dyn Fn(&str) -> bool,
    mut number: impl FnMut(&[&str], &mut [u32]) -> Result<()>,
) -> Result<Array<u32>> {
    let mut ids = workspace.scratch.array(part.words())?;
    let mut rest = &mut ids[..];
    part.read(Table::Vocabulary, |batch| {
        let words = batch.column(0).as_string::<i32>().iter().flatten();
        let words: Vec<&str> = words.map(|word| if is_known(word) { word } else { UNKNOWN }).collect();
        number(&words, rest.split_off_mut(..words.len()).unwrap_or_default())
    })?;
    Ok(ids)
}

/// Looks up the local vocabulary of one part of the parsed input in the vocabulary merged so far. Returns each word's
/// id, or `ABSENT` if it is new, and the list of new words.
fn look_up(union: &Union, part: &Part, is_known: &dyn Fn(&str) -> bool) -> Result<(Array<u32>, Words)> {
    let mut new = Words::default();
    let ids = number_words(union.workspace, part, is_known, |words, ids| {
        union.set.find_all(words, ids);
        words.iter().zip(ids).filter(|(_, id)| **id == WordSet::ABSENT).for_each(|(word, _)| new.push(word));
        Ok(())
    })?;
    Ok((ids, new))
}

/// Merges the local vocabularies of the parsed `parts` into one set, and returns it with each part's id map. A word for
/// which the predicate `is_known` returns `false` counts as `<unk>`.
pub(super) fn merge_vocabularies<'a>(
    workspace: &Workspace,
    mut parts: &[&'a Part],
    is_known: &(dyn Fn(&str) -> bool + Sync),
) -> Result<(WordSet, Mapped<'a>)> {
    let mut union = Union { workspace, set: WordSet::default() };
    let mut mapped = Vec::new();
    while !parts.is_empty() {
        // A wave has at most twice as many parts as all earlier waves together, so most of its words are known.
        let sizes = parts.iter().take(workspace.threads.min(2 * mapped.len())).scan(0, |bytes, part| {
            *bytes += part.words() * PENDING_WORD_BYTES;
            Some(*bytes)
        });
        let fitting = sizes.take_while(|&bytes| bytes <= workspace.scratch.working_memory()).count();
        match parts.split_off(..fitting.max(1)).unwrap_or_default() {
            &[part] => {
                mapped.push((part, number_words(workspace, part, is_known, |words, ids| union.add(words, ids))?))
            }
            wave => {
                let found: Result<Vec<_>> = wave.par_iter().map(|part| look_up(&union, part, is_known)).collect();
                for (&part, (mut ids, new)) in wave.iter().zip(found?) {
                    union.add_absent(&new, &mut ids)?;
                    mapped.push((part, ids));
                }
            }
        }
    }
    Ok((union.set, mapped))
}
