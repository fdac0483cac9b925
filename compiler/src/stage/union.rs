//! The union of the vocabularies of staged parts.
//!
//! Most words of a part are known from those before it. So a *wave* of parts look theirs up side by side, and only those that
//! are new are added by one thread.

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

/// The working memory of a word that waits to be added, if all are new.
const WAITING_BYTES: usize = 64;
/// The words that are added between two checks of the limits.
const BATCH: usize = 1 << 13;

/// Each part, with the id of each of its words.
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
        Footprint::of(self.set.words(), 0).check(self.workspace.max_memory)
    }

    /// Adds the words that a part has in place of each absent id, and sets those ids.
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

/// The ids that `number` gives to the words of a part, a batch at a time.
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

/// The ids of a part's words, and those words that are absent.
fn look_up(union: &Union, part: &Part, is_known: &dyn Fn(&str) -> bool) -> Result<(Array<u32>, Words)> {
    let mut new = Words::default();
    let ids = number_words(union.workspace, part, is_known, |words, ids| {
        union.set.find_all(words, ids);
        words.iter().zip(ids).filter(|(_, id)| **id == WordSet::ABSENT).for_each(|(word, _)| new.push(word));
        Ok(())
    })?;
    Ok((ids, new))
}

/// A word that is not known counts as `<unk>`.
pub(super) fn unite<'a>(
    workspace: &Workspace,
    mut parts: &[&'a Part],
    is_known: &(dyn Fn(&str) -> bool + Sync),
) -> Result<(WordSet, Mapped<'a>)> {
    let mut union = Union { workspace, set: WordSet::default() };
    let mut mapped = Vec::new();
    while !parts.is_empty() {
        // A wave is at most twice as large as all before it, which then have most of its words.
        let sizes = parts.iter().take(workspace.threads.min(2 * mapped.len())).scan(0, |bytes, part| {
            *bytes += part.words() * WAITING_BYTES;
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
