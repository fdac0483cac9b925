//! Where `lmplz` has choices that a build has not, and where it departs from the definition.
//!
//! `lmplz` goes through the n-grams of an order in *suffix order*: by the id of the last word, then of the one before it. Its
//! ids are those of the words' first appearance, which the callers keep to.

use gramstore_segments::grams::{Grams, Weights};
use gramstore_segments::indexes::Indexes;
use gramstore_segments::scratch::{Array, Scratch};

use crate::error::{Error, Result};
use crate::options::Prune;
use crate::trie::Kept;

pub(crate) struct Lmplz {
    /// For counts of 1, 2, and 3 or more, in an order whose discounts cannot be estimated. `None` makes that an error.
    pub(crate) fallback: Option<[f64; 3]>,
    /// Else `<unk>` gets all that the unigrams give up.
    pub(crate) interpolates_unigrams: bool,
    /// The unigrams are interpolated with an even share of at least this many words.
    pub(crate) least_vocabulary: u64,
}

impl Lmplz {
    pub(crate) fn no_discounts(order: usize) -> Error {
        let cause = "the text is too small, or repeats itself, or has very few distinct words";
        Error::input(format!("the discounts of order {order} cannot be estimated: {cause}"))
            .help("with --discount_fallback, such an order takes the discounts 0.5, 1 and 1.5")
    }
}

/// For each level, as far as they go, the suffixes of the last n-gram in suffix order. In estimating the discounts `lmplz`
/// takes their plain counts, and not the adjusted ones. That shows only in a small corpus.
pub(super) fn last_in_suffix_order(grams: &Grams<u64>, suffixes: &[Indexes]) -> Vec<usize> {
    let last_word = grams.values[0].iter().rposition(|&count| count > 0);
    let longer = |&(level, node): &(usize, usize)| {
        let links = suffixes.get(level + 1).filter(|_| level + 2 < grams.order())?;
        Some((level + 1, links.iter().rposition(|link| link == node)?))
    };
    std::iter::successors(last_word.map(|word| (0, word)), longer).map(|(_, node)| node).collect()
}

/// The nodes of a level in suffix order, given those of the level before.
fn in_suffix_order(scratch: &Scratch, shorter: &[u64], links: &Indexes) -> Result<Array<u64>> {
    let mut next_place = scratch.array::<u64>(shorter.len())?;
    let places = &mut next_place[..];
    for link in links.iter() {
        places[link] += 1;
    }
    let mut start = 0;
    for &node in shorter {
        start += std::mem::replace(&mut places[node as usize], start);
    }
    let mut ordered = scratch.array(links.len())?;
    let nodes = &mut ordered[..];
    for (link, node) in links.iter().zip(0..) {
        nodes[places[link] as usize] = node;
        places[link] += 1;
    }
    Ok(ordered)
}

/// The n-grams of a model as they are before pruning.
pub(super) struct Unpruned<'a> {
    pub(super) grams: &'a Grams<u64>,
    pub(super) suffixes: &'a [Indexes],
    pub(super) kept: Option<&'a Kept>,
    pub(super) end: Option<u32>,
}

impl Unpruned<'_> {
    fn is_history(&self, level: usize, node: usize) -> bool {
        !self.grams.levels[level].children_of(node).is_empty()
    }

    /// Whether `lmplz` looks for a backoff of this n-gram.
    fn expects_backoff(&self, level: usize, node: usize) -> bool {
        let is_kept = self.kept.is_none_or(|kept| kept[level][node] == 1);
        is_kept && self.grams.values[level][node] > 0 && Some(self.grams.levels[level].words[node]) != self.end
    }

    /// The n-gram that occurs only at the very end of a text without a last newline, and so is no history.
    fn dangling(&self, level: usize) -> Option<usize> {
        (0..self.grams.values[level].len())
            .find(|&node| !self.is_history(level, node) && self.expects_backoff(level, node))
    }

    /// `lmplz` pairs the n-grams of an order with a list of the histories' backoffs, and loses step at one that is no history.
    /// From there on each gets the backoff of the next, or with pruning none. Returns whether that has happened.
    pub(super) fn misplace_backoffs(
        &self,
        scratch: &Scratch,
        has_word_list: bool,
        prune: &Prune,
        weights: &mut [Array<Weights>],
    ) -> Result<bool> {
        let dangling: Vec<Option<usize>> = (0..self.grams.order() - 1).map(|level| self.dangling(level)).collect();
        let Some(highest) = dangling.iter().rposition(Option::is_some) else { return Ok(false) };
        let mut ordered = scratch.collect(weights[0].len(), 0..)?;
        for level in 0..=highest {
            if level > 0 {
                ordered = in_suffix_order(scratch, &ordered, &self.suffixes[level])?;
            }
            let Some(first) = dangling[level] else { continue };
            let is_pruning = has_word_list || prune.threshold(level + 1) > 0;
            let later = ordered.iter().rev().map(|&node| node as usize).take_while(|&node| node != first);
            let weights = &mut weights[level][..];
            let mut passed_on = 0.0;
            for node in later.chain([first]).filter(|&node| self.expects_backoff(level, node)) {
                let own = std::mem::replace(&mut weights[node].backoff, passed_on);
                passed_on = if is_pruning { 0.0 } else { own };
            }
        }
        Ok(true)
    }
}
