//! Gives ids to the contexts (each the word before and the word after a phrase) that several phrases (words or bigrams)
//! share, in parallel over ranges of them.
//!
//! Contexts with the most phrases come first, which keeps the gaps in each phrase's id list small. Ties are in the
//! order of their words, so each range gets one block of consecutive ids for each number of phrases.

use std::collections::BTreeMap;
use std::ops::Range;

use gramstore_segments::contexts::Pair;
use gramstore_segments::scratch::Array;
use rayon::prelude::*;

use super::extractor::{first_two, summing};
use crate::error::{Error, Result};
use crate::message::{message, option};
use crate::sort::{Packing, Sorted, Sorter};
use crate::workspace::Workspace;

/// A block of consecutive ids for contexts (each the word before and the word after a phrase), with slots for their
/// words. One parallel task hands them out to its contexts that are shared by the same number of phrases (words or
/// bigrams).
struct Stretch<'a> {
    next: u32,
    words: std::slice::IterMut<'a, Pair>,
}

/// A table, sorted by phrase, of how often each phrase (a word or bigram) occurs in each context (the word before and
/// the word after a phrase). A row is a phrase, a context id and a count.
pub(super) struct ByPhrase {
    pub(super) rows: Sorted,
    /// The pseudo id, one past the last real context id, whose row counts the contexts (each the word before and the
    /// word after a phrase) that a phrase (a word or bigram) shares with no other.
    pub(super) unshared: u32,
}

/// Returns a histogram over a range of the table of contexts (each the word before and the word after a phrase): for
/// each n above 1, how many contexts occur with exactly n distinct words or bigrams.
fn tally(by_context: &Sorted, rows: Range<usize>) -> Result<BTreeMap<usize, usize>> {
    let mut contexts = BTreeMap::new();
    by_context.try_for_each_group(rows, 2, |group| {
        if group.len() > 1 {
            *contexts.entry(group.len()).or_default() += 1;
        }
        Ok(())
    })?;
    Ok(contexts)
}

/// Divides the ids of contexts (each the word before and the word after a phrase) among the parallel tasks. Each task
/// gets one block of ids for each number of phrases (words or bigrams) that its contexts occur with, and contexts with
/// more phrases get lower ids.
fn share_out<'a>(tallies: &[BTreeMap<usize, usize>], mut words: &'a mut [Pair]) -> Vec<BTreeMap<usize, Stretch<'a>>> {
    let mut wanted: Vec<(usize, usize, usize)> = Vec::new();
    for (range, tally) in tallies.iter().enumerate() {
        wanted.extend(tally.iter().map(|(&phrases, &contexts)| (phrases, range, contexts)));
    }
    wanted.sort_by_key(|&(phrases, range, _)| (std::cmp::Reverse(phrases), range));
    let mut shares: Vec<_> = tallies.iter().map(|_| BTreeMap::new()).collect();
    let mut next = 0;
    for (phrases, range, contexts) in wanted {
        let own = words.split_off_mut(..contexts).unwrap_or_default();
        shares[range].insert(phrases, Stretch { next, words: own.iter_mut() });
        next += contexts as u32;
    }
    shares
}

/// Assigns ids to one range of contexts (each the word before and the word after a phrase), and pushes rows of phrase
/// (a word or bigram), context id and count to an external sort. A context with only one phrase is pushed with the
/// pseudo id `unshared` and count 1.
fn push_numbered(
    by_context: &Sorted,
    rows: Range<usize>,
    mut stretches: BTreeMap<usize, Stretch>,
    unshared: u32,
    sorter: &mut Sorter,
) -> Result<()> {
    let packing = &by_context.packing;
    by_context.try_for_each_group(rows, 2, |mut group| {
        let phrase = |row: &[u64], id: u32| [packing.word(row, 2), packing.word(row, 3), id];
        let stretch = if group.len() > 1 { stretches.get_mut(&group.len()) } else { None };
        let Some(stretch) = stretch else { return group.try_for_each(|row| sorter.push(&phrase(row, unshared), 1)) };
        let id = stretch.next;
        stretch.next += 1;
        let words = stretch.words.next().expect("the range has been tallied");
        group.try_for_each(|row| {
            *words = first_two(packing, row);
            sorter.push(&phrase(row, id), packing.value(row))
        })
    })
}

/// Assigns an id to each context (the word before and the word after a phrase) that several phrases (words or bigrams)
/// share. Returns the two words of each context by id, and the table of phrase, context id and count, sorted by phrase.
pub(super) fn number(workspace: &Workspace, by_context: Sorted) -> Result<(Array<Pair>, ByPhrase)> {
    let ranges = by_context.split(workspace.threads, 2);
    let tallies = ranges.par_iter().map(|rows| tally(&by_context, rows.clone())).collect::<Result<Vec<_>>>()?;
    let shared: usize = tallies.iter().flat_map(BTreeMap::values).sum();
    let Some(unshared) = u32::try_from(shared).ok().filter(|&shared| shared < u32::MAX) else {
        return Err(Error::limit("more than 4,294,967,294 contexts are shared among phrases")
            .help(message!["drop rare n-grams with ", option("prune")]));
    };

    let mut words = workspace.scratch.array(shared)?;
    let parts = ranges.into_iter().zip(share_out(&tallies, &mut words)).collect();
    let packing = Packing::new(3, unshared.max(by_context.packing.largest()));
    let rows = summing(packing, by_context.len()).run(workspace, move |sorter| {
        sorter.push_parts(parts, |(rows, stretches), sorter| {
            push_numbered(&by_context, rows, stretches, unshared, sorter)
        })
    })?;
    Ok((words, ByPhrase { rows, unshared }))
}
